//! `wavevol demo`.

use std::time::Duration;

use clap::Args;

use super::options::{AccessOptions, ServingOptions};
use crate::engine::Mode;
use crate::feed::sim::{self, Past};
use crate::market::{Span, Symbol};
use crate::metrics::FeedState;
use crate::model::market::MarketDesign;
use crate::publish::Board;
use crate::runtime::Pipeline;
use crate::service::{Input, Service, Signals};
use crate::settings::{Definition, Portfolios, Settings, SettingsBySymbol};

const PAST: Past = Past { candles: Span::DAY.times(10), ticks: Span::HOUR.times(3) };
const FIRST_JUMP: Span = Span::SECOND.times(3);
/// In dollars, with one hedge.
const WEIGHTS: [f64; 6] = [3e5, 1e5, -2e5, 4e5, 5e4, 2e5];
const PORTFOLIO_EVERY: Span = Span::SECOND.times(2);

#[derive(Args)]
pub(super) struct Demo {
    /// The seed of the simulated market
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    serving: ServingOptions,
    #[command(flatten)]
    access: AccessOptions,
}

impl Demo {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let [bar, horizons @ ..] = [1, 10, 60, 300].map(Duration::from_secs);
        // Far more jumps than a real market has, so that there is something to watch.
        let design = MarketDesign {
            ticks_per_second: 8.0,
            jumps_per_day: 150.0,
            cojumps_per_day: 450.0,
            correlation: 0.6,
            jump_size: 2.5,
            quotes: true,
            ..MarketDesign::new(6, self.seed)
        };
        let weights = design.symbols.iter().cloned().zip(WEIGHTS).collect();
        let book = Definition::new(Symbol::new("BOOK")?, weights);
        let settings = SettingsBySymbol {
            common: Settings::builder().bar(bar).horizons(horizons).build()?,
            portfolios: Some(Portfolios::new(vec![book], PORTFOLIO_EVERY).into()),
            ..SettingsBySymbol::default()
        };
        let signals = Signals::watch(false)?;
        let pipeline = Pipeline::new(settings, Mode::Live { stale_after: None });
        crate::log::start_queue();
        pipeline.metrics.set_feed("sim", Some(FeedState::Up));
        let input = Input::Batches(sim::live(design, PAST, Some(FIRST_JUMP), 0));
        let mut started = Service {
            outlets: self.serving.outlets(&self.access, true),
            ..Service::new(pipeline, input)
        }
        .start()?;
        let dashboard = started
            .outlets
            .http
            .map(|address| format!(" Dashboard: http://{address}"))
            .unwrap_or_default();
        started.service.sink =
            Some(Box::new(Board::new(format!("A simulated market. Ctrl-C stops it.{dashboard}"))));
        started.run(signals.stopped()).map(drop)
    }
}
