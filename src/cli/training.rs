//! `wavevol outlook-features`, which `tools/fit_outlook.py` fits the pooled coefficients to.

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use clap::{ArgMatches, Args};
use serde_json::json;

use super::config::Configurable;
use crate::market::{Event, Payload, Symbol, Trigger};
use crate::monitor::Monitor;
use crate::source::Prepared;

#[derive(Args)]
pub(super) struct OutlookFeatures {
    /// One symbol's bars
    file: PathBuf,
    #[command(flatten)]
    common: Configurable,
}

impl OutlookFeatures {
    /// Writes a line of JSON for each outlook that a bar of the file brings at its own end.
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let Prepared { settings, files, .. } = self.common.load(flags)?.prepare(&[self.file])?;
        let mut monitor = Monitor::new(Symbol::new("training")?, &settings.common);
        let mut out = BufWriter::new(super::streams::stdout());
        for batch in files.into_batches() {
            for record in batch?.records {
                let end = record.observation.end();
                let mut is_due = false;
                let note = |event: Event| {
                    is_due |= event.time == end
                        && matches!(event.payload, Payload::Outlook(own) if own.trigger == Trigger::Bar);
                };
                // The monitor counts what it rejects.
                let _ =
                    monitor.drive(note, |machine, host| machine.observe(&record.observation, host));
                if let Some(row) =
                    is_due.then(|| monitor.drive(drop, |own, _| own.training_row())).flatten()
                {
                    writeln!(out, "{}", json!({"time_ns": end.as_nanos(), "row": row}))?;
                }
            }
        }
        Ok(out.flush()?)
    }
}
