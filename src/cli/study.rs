//! `wavevol study`.

use clap::Args;
use clap::builder::{PossibleValue, PossibleValuesParser};
use serde_json::{Map, Value, json};

use super::options::count;
use super::output;
use crate::report::{Table, figure};
use crate::study::{Experiment, Grid, STUDIES};

#[derive(Args)]
pub(super) struct Study {
    /// The experiment
    #[arg(value_parser = PossibleValuesParser::new(STUDIES.map(|study| PossibleValue::new(study.name).help(study.about))))]
    name: String,
    /// How many series each design gets [default: 400; 60 for glmsv; 12 for flags]
    #[arg(long, value_name = "COUNT", value_parser = count(1, 1_000_000))]
    replications: Option<usize>,
    /// The seed of all draws
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,
}

fn table(grid: &Grid) -> Table {
    let mut table =
        Table::new(&grid.title, [""].into_iter().chain(grid.columns.iter().map(String::as_str)));
    for (name, figures) in &grid.rows {
        table.row(
            name,
            figures.iter().map(|&value| figure(value, if value.abs() >= 100.0 { 0 } else { 3 })),
        );
    }
    table.note(grid.note)
}

fn json(grid: &Grid) -> Value {
    let row = |(name, figures): &(String, Vec<f64>)| -> Map<_, _> {
        let cells = grid.columns.iter().cloned().zip(figures.iter().map(|&value| json!(value)));
        cells.chain([("name".into(), json!(name))]).collect()
    };
    json!({"title": grid.title, "rows": grid.rows.iter().map(row).collect::<Vec<_>>()})
}

impl Study {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let study = STUDIES
            .iter()
            .find(|study| study.name == self.name)
            .expect("clap has checked the name");
        let replications = self.replications.unwrap_or(study.replications);
        let bar = output::progress_bar(Some(replications as u64), "{msg} {wide_bar} {pos}/{len}");
        let done = std::sync::atomic::AtomicU64::new(0);
        let progress = |design: u64| {
            bar.set_message(format!("design {design}"));
            bar.set_position(
                done.fetch_add(1, std::sync::atomic::Ordering::Relaxed) % replications as u64 + 1,
            );
        };
        let grids = (study.run)(&Experiment::new(replications, self.seed, &progress));
        bar.finish_and_clear();
        let tables: Vec<_> = grids.iter().map(json).collect();
        let report = json!({"study": study.name, "replications": replications, "seed": self.seed, "tables": tables});
        output::print_report(self.json, &report, &grids.iter().map(table).collect::<Vec<_>>())
    }
}
