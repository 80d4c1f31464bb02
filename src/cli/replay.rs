//! `wavevol replay`.

use std::path::PathBuf;
use std::time::Instant;

use clap::{ArgMatches, Args, FromArgMatches, ValueHint};

use super::config::{Configurable, Prepared};
use super::options::{OutputOptions, number};
use super::output;
use crate::feed::Paced;
use crate::pipeline::{Ledger, Mode};
use crate::service::{Files, Input, Service};

#[derive(Args)]
pub(super) struct Replay {
    /// CSV files of trades, quotes or bars, gzipped or not; - is standard input. Several are merged by time
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
    files: Vec<PathBuf>,
    /// Play at this multiple of real time, skipping the breaks between sessions [default: full speed]
    #[arg(long, value_name = "FACTOR", value_parser = number(0.001, 1e9))]
    speed: Option<f64>,
    #[command(flatten)]
    common: Configurable,
    #[command(flatten)]
    output: OutputOptions,
}

impl Replay {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let began = Instant::now();
        let mut config = self.common.load(flags)?;
        config.keys.output.update_from_arg_matches(flags)?;
        let keys = &config.keys;
        let sink = output::event_sink(&keys.output)?;
        let Prepared { plan, files, history, names } = config.prepare(&self.files)?;
        // Events that scroll past on the same terminal show the progress well enough.
        let mut batches = match console::user_attended() && keys.output.quiet != Some(true) {
            true => files.into_batches(),
            false => output::with_progress(files, Files::into_batches),
        };
        if let Some(speed) = self.speed {
            batches = Box::new(Paced::new(batches, speed, plan.common.session_gap));
        }
        let service = Service {
            pipeline: keys.output.pipeline(plan, Mode::Replay, &keys.start)?,
            history: history.map(Files::into_history),
            inputs: vec![Input::Batches(batches)],
            ledger: Ledger::new(names, keys.input.strict == Some(true)),
            sink,
        };
        let summary = service.run()?;
        output::log_summary(&summary, began, &keys.output);
        output::ensure_mostly_used(summary.rows, &summary.ledger.rejected)
    }
}
