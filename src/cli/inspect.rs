//! `wavevol inspect`.

use std::path::PathBuf;

use clap::{ArgMatches, Args, ValueHint};
use serde_json::{Map, json};

use super::config::Configurable;
use super::output;
use crate::engine::RunCounters;
use crate::market::{Observation, Span, thousands};
use crate::report::Table;
use crate::source::Prepared;
use crate::study::inspection::Inspection;

const SYMBOLS_SHOWN: usize = 8;

#[derive(Args)]
pub(super) struct Inspect {
    /// A file or a folder, as for replay
    #[arg(value_name = "FILE", value_hint = ValueHint::AnyPath)]
    file: PathBuf,
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    common: Configurable,
}

impl Inspect {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let config = self.common.load(flags)?;
        let Prepared { settings, files, names, .. } =
            config.prepare(std::slice::from_ref(&self.file))?;
        let surveys: Vec<_> = files.surveys().cloned().collect();
        let counters = RunCounters::new(names, config.keys.input.strict == Some(true));
        let batches = output::with_progress(files, crate::feed::Files::into_batches);
        let found = Inspection::of(batches, &settings, config.keys.start.limit().max, counters)?;
        let survey = &surveys[0];
        let rejected = found.counters.rejected;
        let order = match (survey.is_newest_first, survey.is_grouped) {
            (false, false) => "oldest first",
            (true, false) => "newest first",
            (false, true) => "grouped by symbol",
            (true, true) => "grouped by symbol, newest first",
        };
        let symbols: Vec<_> = found.symbols.iter().map(|symbol| symbol.as_str()).collect();
        let end = |row: Option<Observation>| {
            row.map(|row| json!({"time": row.start().to_string(), "price": row.price()}))
        };
        let report = json!({
            "layout": survey.layout,
            "kind": found.kind(),
            "files": surveys.len(),
            "order": order,
            "bar_seconds": survey.candle_length.map(Span::seconds),
            "assumed_zone": survey.assumed_zone,
            "adjusted": survey.is_adjusted,
            "rows": found.rows,
            "rejected": rejected.iter().map(|(cause, count)| (cause.name().into(), count.into())).collect::<Map<_, _>>(),
            "symbols": symbols,
            "first": end(found.first),
            "last": end(found.last),
        });
        let more = symbols
            .len()
            .checked_sub(SYMBOLS_SHOWN + 1)
            .map(|more| format!(" and {} more", more + 1))
            .unwrap_or_default();
        let causes: Vec<_> = rejected
            .iter()
            .map(|(cause, count)| format!("{} {}", thousands(count), cause.name()))
            .collect();
        let line = |row: Option<Observation>| {
            row.map_or("none".into(), |row| format!("{} at {}", row.price(), row.start()))
        };
        let mut table = Table::new(self.file.display().to_string(), ["layout", survey.layout]);
        for (name, value) in [
            (
                "kind",
                survey
                    .candle_length
                    .map_or(found.kind().into(), |length| format!("bars of {length}")),
            ),
            ("order", order.into()),
            (
                "time zone",
                survey.assumed_zone.map_or("as given".into(), |zone| format!("{zone}, assumed")),
            ),
            (
                "prices",
                if survey.is_adjusted { "scaled to the adjusted close" } else { "as given" }.into(),
            ),
            ("rows used", thousands(found.rows)),
            ("rejected", if causes.is_empty() { "none".into() } else { causes.join(", ") }),
            ("symbols", symbols[..symbols.len().min(SYMBOLS_SHOWN)].join(", ") + &more),
            ("first", line(found.first)),
            ("last", line(found.last)),
        ] {
            table.row(name, [value]);
        }
        output::print_report(self.json, &report, &[table])?;
        crate::source::ensure_mostly_used(
            found.rows + rejected.count_of(|cause| !cause.is_repair()),
            &rejected,
        )
    }
}
