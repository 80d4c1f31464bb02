//! `wavevol demo`.

use std::time::Duration;

use clap::Args;

use super::options::{OutputOptions, StartOptions};
use crate::feed::{MarketDesign, sim};
use crate::market::Span;
use crate::pipeline::{Ledger, Mode};
use crate::publish::Board;
use crate::service::{Input, Service};
use crate::settings::{Plan, Settings};

const HISTORY: Span = Span::HOUR.times(2);
const FIRST_JUMP: Span = Span::SECOND.times(3);

#[derive(Args)]
pub(super) struct Demo {
    /// The seed of the simulated market
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

impl Demo {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let [bar, horizons @ ..] = [1, 10, 60, 300].map(Duration::from_secs);
        let plan = Plan {
            common: Settings::builder().bar(bar).horizons(horizons).build()?,
            ..Plan::default()
        };
        // Far more jumps than a real market has, so that there is something to watch.
        let design = MarketDesign {
            ticks_per_second: 8.0,
            jumps_per_day: 600.0,
            jump_size: 2.5,
            quotes: true,
            ..MarketDesign::new(6, self.seed)
        };
        let mode = Mode::Live { stale_after: None };
        let service = Service {
            pipeline: OutputOptions::default().pipeline(plan, mode, &StartOptions::default())?,
            history: None,
            inputs: vec![Input::Batches(sim::live(design, HISTORY, Some(FIRST_JUMP), 0))],
            sink: Box::new(Board::new(
                "wavevol on a simulated market, 1-second bars. Ctrl-C stops it.",
            )),
            ledger: Ledger::new(vec!["sim".into()], false),
        };
        service.run().map(drop)
    }
}
