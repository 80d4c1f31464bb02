//! A simulated market: long memory in volatility, a daily pattern, jumps, correlation and bid-ask bounce.

use std::f64::consts::TAU;
use std::str::FromStr;

use crate::market::{Span, Symbol, Tick, Timestamp};
use crate::model::{FractionalFilter, Random};
use crate::numeric::{exp, square};

/// Monday 5 January 2026.
pub(crate) const USUAL_START: Timestamp = Timestamp::from_nanos(1_767_571_200_000_000_000);
const MEMORY: f64 = 0.42;
/// The standard deviation of each minute's shock to the log variance.
const VOLATILITY_SHOCK: f64 = 0.35;
/// A closed market gathers variance at this share of the open rate.
const CLOSED_SHARE: f64 = 0.15;
/// Names, first prices and annual volatilities, taken in turn. Prices span ten orders of magnitude.
const INSTRUMENTS: [(&str, f64, f64); 6] = [
    ("ALPHA", 185.0, 0.30),
    ("BRAVO", 60_000.0, 0.55),
    ("CHARLIE", 4200.0, 0.18),
    ("DELTA", 1.17, 0.25),
    ("ECHO", 0.000_006, 0.90),
    ("FOXTROT", 42.0, 0.40),
];

/// Opening hours on weekdays, in UTC, written `14:30-21:00`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TradingHours {
    open: Span,
    close: Span,
}

impl FromStr for TradingHours {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let since_midnight = |text: &str| {
            let time: jiff::civil::Time = text.parse().ok()?;
            Some(Span::MINUTE.times(60 * i64::from(time.hour()) + i64::from(time.minute())))
        };
        match text
            .split_once('-')
            .map(|(open, close)| (since_midnight(open), since_midnight(close)))
        {
            Some((Some(open), Some(close))) if open < close => Ok(Self { open, close }),
            _ => Err("expected an opening and a later closing time, such as 14:30-21:00"),
        }
    }
}

impl TradingHours {
    /// The first open instant from `time` on.
    fn next_open(&self, mut time: Timestamp) -> Timestamp {
        loop {
            let midnight = time.floor(Span::DAY);
            // 1970 began on a Thursday.
            let is_weekday = (time.steps(Span::DAY) + 3).rem_euclid(7) < 5;
            if is_weekday && time < midnight + self.close {
                return time.max(midnight + self.open);
            }
            time = midnight + Span::DAY;
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct MarketDesign {
    pub(crate) symbols: Vec<Symbol>,
    pub(crate) seed: u64,
    pub(crate) start: Timestamp,
    /// For each symbol.
    pub(crate) ticks_per_second: f64,
    /// For each symbol, per 24 hours of trading.
    pub(crate) jumps_per_day: f64,
    /// In standard deviations of a one-minute return at that moment.
    pub(crate) jump_size: f64,
    /// Of any two symbols' returns, jumps aside. From 0 to 1.
    pub(crate) correlation: f64,
    /// Jumps of all symbols at once, per 24 hours of trading.
    pub(crate) cojumps_per_day: f64,
    pub(crate) hours: Option<TradingHours>,
    pub(crate) quotes: bool,
    /// Which of the built-in prices and volatilities the first symbol gets.
    pub(crate) first_instrument: usize,
}

impl MarketDesign {
    /// A market of `symbols` invented instruments that never closes.
    pub(crate) fn new(symbols: usize, seed: u64) -> Self {
        let name = |index: usize| match (
            INSTRUMENTS[index % INSTRUMENTS.len()].0,
            index / INSTRUMENTS.len(),
        ) {
            (name, 0) => name.into(),
            (name, round) => format!("{name}{round}"),
        };
        Self {
            symbols: (0..symbols).filter_map(|index| Symbol::new(&name(index)).ok()).collect(),
            seed,
            start: USUAL_START,
            ticks_per_second: 2.0,
            jumps_per_day: 2.0,
            jump_size: 10.0,
            correlation: 0.0,
            cojumps_per_day: 0.0,
            hours: None,
            quotes: false,
            first_instrument: 0,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct SimulatedTick {
    /// Indexes the design's symbols.
    pub(crate) symbol: usize,
    pub(crate) tick: Tick,
    /// The log size of the jump that this tick is the first to show.
    pub(crate) jump: Option<f64>,
}

#[derive(Debug)]
struct Instrument {
    price: f64,
    /// Prices are whole numbers of steps, and this many steps make 1.
    steps_per_unit: f64,
    mean_minute_variance: f64,
    minute_variance: f64,
    memory: FractionalFilter,
    minute: i64,
    last_tick: Timestamp,
    /// Minutes' worth of variance gathered while the market was closed.
    closed_minutes: f64,
    /// As of its last tick.
    common: Common,
}

/// What all symbols share: a Brownian motion in minutes, and the sum of the co-jumps' signs.
#[derive(Debug, Clone, Copy, Default)]
struct Common {
    path: f64,
    jumps: f64,
}

/// An endless, reproducible stream of ticks in time order.
#[derive(Debug)]
pub(crate) struct Market {
    design: MarketDesign,
    instruments: Vec<Instrument>,
    now: Timestamp,
    planned_jump: Timestamp,
    common: Common,
    random: Random,
}

/// The variance of a minute of the UTC day over the mean: a slow wave and an opening burst.
fn daily_pattern(minute: i64) -> f64 {
    let of_day = minute.rem_euclid(1440) as f64;
    let since_open = (of_day - 870.0).rem_euclid(1440.0);
    0.88 + 0.5 * libm::cos(TAU * (of_day - 960.0) / 1440.0) + 4.0 * exp(-since_open / 43.0)
}

impl Market {
    pub(crate) fn new(design: MarketDesign) -> Self {
        let instrument = |index: usize| {
            let (_, price, volatility) =
                INSTRUMENTS[(design.first_instrument + index) % INSTRUMENTS.len()];
            let mean_minute_variance = square(volatility) / (365.25 * 1440.0);
            Instrument {
                price,
                steps_per_unit: libm::exp10(4.0 - libm::floor(libm::log10(price))),
                mean_minute_variance,
                minute_variance: mean_minute_variance,
                memory: FractionalFilter::new(MEMORY),
                minute: design.start.steps(Span::MINUTE) - 1,
                last_tick: design.start,
                closed_minutes: 0.0,
                common: Common::default(),
            }
        };
        Self {
            instruments: (0..design.symbols.len()).map(instrument).collect(),
            now: design.start,
            planned_jump: Timestamp::MAX,
            common: Common::default(),
            random: Random::new(design.seed),
            design,
        }
    }

    pub(crate) fn set_rate(&mut self, ticks_per_second: f64) {
        self.design.ticks_per_second = ticks_per_second;
    }

    /// Makes the first tick from `time` on a jump.
    pub(crate) fn plan_jump(&mut self, time: Timestamp) {
        self.planned_jump = time;
    }

    pub(crate) fn next_tick(&mut self) -> SimulatedTick {
        let Self { design, instruments, random, common, .. } = self;
        let wait = random.exponential() / (design.ticks_per_second * instruments.len() as f64);
        self.now = self.now + Span::SECOND * wait;
        if design.correlation > 0.0 {
            common.path += (wait / 60.0).sqrt() * random.normal();
        }
        if design.cojumps_per_day > 0.0
            && random.uniform() < design.cojumps_per_day * wait / 86_400.0
        {
            common.jumps += random.sign();
        }
        if let Some(opening) = design
            .hours
            .map(|hours| hours.next_open(self.now))
            .filter(|&opening| opening > self.now)
        {
            let closed = opening.since(self.now);
            for instrument in instruments.iter_mut() {
                instrument.closed_minutes += CLOSED_SHARE * closed.ratio(Span::MINUTE);
                instrument.last_tick = instrument.last_tick + closed;
                instrument.minute += closed.count(Span::MINUTE);
            }
            self.now = opening;
        }
        let symbol = (random.uniform() * instruments.len() as f64) as usize;
        let instrument = &mut instruments[symbol];
        while instrument.minute < self.now.steps(Span::MINUTE) {
            instrument.minute += 1;
            let log_level = instrument.memory.push(VOLATILITY_SHOCK * random.normal());
            instrument.minute_variance =
                instrument.mean_minute_variance * daily_pattern(instrument.minute) * exp(log_level);
        }
        let minutes = self
            .now
            .since(std::mem::replace(&mut instrument.last_tick, self.now))
            .ratio(Span::MINUTE);
        let variance = instrument.minute_variance * minutes
            + instrument.mean_minute_variance * std::mem::take(&mut instrument.closed_minutes);
        let is_planned = self.now >= self.planned_jump;
        if is_planned {
            self.planned_jump = Timestamp::MAX;
        }
        let jumps = random.uniform() < design.jumps_per_day * minutes / 1440.0 || is_planned;
        let before = std::mem::replace(&mut instrument.common, *common);
        let sign = common.jumps - before.jumps + if jumps { random.sign() } else { 0.0 };
        let jump =
            (sign != 0.0).then(|| sign * design.jump_size * instrument.minute_variance.sqrt());
        let shared = (common.path - before.path) * (design.correlation / minutes.max(1e-12)).sqrt();
        let shock = shared + (1.0 - design.correlation).sqrt() * random.normal();
        instrument.price *= exp(variance.sqrt() * shock + jump.unwrap_or(0.0));

        // The spread is one price step, around the true price.
        let bid = (instrument.price * instrument.steps_per_unit).floor().max(1.0);
        let [bid, ask] = [bid, bid + 1.0].map(|steps| steps / instrument.steps_per_unit);
        let time = self.now.floor(Span::NANOSECOND.times(1000));
        let tick = match design.quotes {
            true => Tick::quote(time, bid, ask),
            false => Tick::trade(
                time,
                if random.sign() > 0.0 { ask } else { bid },
                (100.0 * random.exponential()).ceil(),
            ),
        };
        SimulatedTick { symbol, tick, jump }
    }
}
