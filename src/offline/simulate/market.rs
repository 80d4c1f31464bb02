//! The ticks of a simulated market.

use std::time::Duration;

use crate::error::{Error, Usage};
use crate::market::{Input, Span, Symbol, Tick, Timestamp};
use crate::model::market::{Market, MarketDesign, USUAL_START};
use crate::options::options;

options! {
    /// What [`simulate_market`] makes.
    MarketOptions {
        /// The number of symbols, up to 100,000. Default: 3.
        symbols: usize = 3; 1..=100_000,
        /// The time to cover. Default: a day, unless [`n`](Self::n) is given.
        duration: Option<Duration>,
        /// Stop after this many ticks.
        n: Option<usize>,
        /// When the market starts. Default: Monday 5 January 2026.
        start: Timestamp = USUAL_START,
        /// Ticks a second for each symbol. Default: 2.
        rate: f64 = 2.0; 0.0001..=1e6,
        /// Jumps for each symbol in 24 hours of trading. Default: 2.
        jumps_per_day: f64 = 2.0; 0.0..=10_000.0,
        /// The size of a jump, in standard deviations of a one-minute return. Default: 10.
        jump_size: f64 = 10.0; 0.0..=100.0,
        /// The correlation of any two symbols' returns, jumps aside. Default: 0.
        correlation: f64 = 0.0; 0.0..=1.0,
        /// Jumps of all symbols at once in 24 hours of trading. Default: none.
        cojumps_per_day: f64 = 0.0; 0.0..=10_000.0,
        /// Trade on weekdays between these UTC times, such as `14:30-21:00`. Default: always.
        hours: Option<String>,
        /// Make quotes instead of trades.
        quotes: bool = false,
        /// The same seed gives the same ticks.
        seed: u64 = 1,
    }
}

/// A tick of a simulated market. It converts into an [`Input`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SimulatedTick {
    /// An invented instrument.
    pub symbol: Symbol,
    /// The trade or the quote.
    pub tick: Tick,
    /// The log size of the jump that this tick is the first to show.
    pub jump: Option<f64>,
}

impl From<SimulatedTick> for Input {
    fn from(own: SimulatedTick) -> Self {
        (own.symbol, own.tick).into()
    }
}

/// The ticks of [`simulate_market`], in the order of time.
#[derive(Debug)]
pub struct MarketTicks {
    market: Market,
    symbols: Vec<Symbol>,
    left: usize,
    end: Timestamp,
}

impl Iterator for MarketTicks {
    type Item = SimulatedTick;

    fn next(&mut self) -> Option<SimulatedTick> {
        self.left = self.left.checked_sub(1)?;
        let next = self.market.next_tick();
        if next.tick.time >= self.end || !next.tick.time.is_supported() {
            self.left = 0;
            return None;
        }
        let symbol = self.symbols[next.symbol].clone();
        Some(SimulatedTick { symbol, tick: next.tick, jump: next.jump })
    }
}

/// Makes ticks with long memory, a daily pattern, jumps and bid-ask bounce, as they are taken.
///
/// ```
/// use wavevol::offline::{MarketOptions, simulate_market};
///
/// let ticks = simulate_market(&MarketOptions::default().symbols(2).n(100))?;
/// assert_eq!(ticks.filter(|own| own.tick.price() > 0.0).count(), 100);
/// # Ok::<(), wavevol::Error>(())
/// ```
///
/// # Errors
///
/// If an option is out of range.
pub fn simulate_market(options: &MarketOptions) -> Result<MarketTicks, Error> {
    options.check_ranges().map_err(Error::of)?;
    let &MarketOptions { start, jumps_per_day, jump_size, correlation, cojumps_per_day, .. } =
        options;
    let hours = options.hours.as_deref().map(str::parse).transpose();
    let design = MarketDesign {
        start,
        ticks_per_second: options.rate,
        jumps_per_day,
        jump_size,
        correlation,
        cojumps_per_day,
        hours: hours.map_err(|problem| Error::of(Usage(format!("--hours: {problem}"))))?,
        quotes: options.quotes,
        ..MarketDesign::new(options.symbols, options.seed)
    };
    let duration = options.duration.map(Span::from).or(options.n.is_none().then_some(Span::DAY));
    Ok(MarketTicks {
        symbols: design.symbols.clone(),
        market: Market::new(design),
        left: if start.is_supported() { options.n.unwrap_or(usize::MAX) } else { 0 },
        end: duration.map_or(Timestamp::MAX, |duration| start + duration),
    })
}
