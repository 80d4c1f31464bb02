//! False alarms and power of the jump flags on the simulated market, beside Lee and Mykland's test.

use std::collections::{BTreeSet, VecDeque};
use std::f64::consts::PI;

use super::{Experiment, Grid};
use crate::model::market::{Market, MarketDesign};

use crate::market::{Event, JumpState, Payload, Pricing, Span, Timestamp};
use crate::monitor::Monitor;
use crate::settings::Settings;

/// Not counted, for either method.
const BURN_IN: Span = Span::DAY.times(2);
const DAYS: i64 = 50;
const JUMPS_PER_DAY: f64 = 4.0;
/// In standard deviations of a one-minute return.
const JUMP_SIZE: f64 = 10.0;
/// Lee and Mykland's advice: the root of the number of returns in 252 days.
const WINDOW: usize = 603;
/// Their chance of a false alarm in a day of one-minute returns.
const DAILY_SIGNIFICANCE: f64 = 0.01;

/// Lee and Mykland (2008): a one-minute return over the bipower volatility of those before it.
#[derive(Default)]
struct LeeMykland {
    minute: i64,
    close: f64,
    previous_close: Option<f64>,
    sizes: VecDeque<f64>,
}

impl LeeMykland {
    /// Returns the start of the minute that has just ended, if it held a jump.
    fn push(&mut self, time: Timestamp, price: f64) -> Option<Timestamp> {
        let minute = std::mem::replace(&mut self.minute, time.steps(Span::MINUTE));
        let close = std::mem::replace(&mut self.close, price);
        if minute == self.minute || close == 0.0 {
            return None;
        }
        let size = (close / self.previous_close.replace(close)?).ln().abs();
        let products = self.sizes.iter().zip(self.sizes.iter().skip(1)).map(|(a, b)| a * b);
        let bipower = products.sum::<f64>() / (WINDOW - 2) as f64;
        let is_jump = self.sizes.len() == WINDOW - 1 && size > Self::threshold() * bipower.sqrt();
        self.sizes.push_back(size);
        self.sizes.drain(..self.sizes.len().saturating_sub(WINDOW - 1));
        is_jump.then(|| Timestamp::from_nanos(0) + Span::MINUTE.times(minute))
    }

    /// From the Gumbel law of a day's largest statistic.
    fn threshold() -> f64 {
        let log_n = 1440_f64.ln();
        let mean_abs = (2.0 / PI).sqrt();
        let root = (2.0 * log_n).sqrt();
        let gumbel = -(-(1.0 - DAILY_SIGNIFICANCE).ln()).ln();
        (root + (gumbel - 0.5 * (PI.ln() + log_n.ln())) / root) / mean_abs
    }
}

/// What happened to one symbol.
#[derive(Default)]
struct Flags {
    truth: Vec<Timestamp>,
    provisional: BTreeSet<Timestamp>,
    /// When the price moved, and when that was confirmed.
    confirmed: Vec<(Timestamp, Timestamp)>,
    /// The starts of the minutes flagged.
    lee_mykland: BTreeSet<Timestamp>,
}

fn watch(symbol: usize, seed: u64, jumps_per_day: f64) -> Flags {
    let market = MarketDesign {
        jumps_per_day,
        jump_size: JUMP_SIZE,
        first_instrument: symbol,
        ..MarketDesign::new(1, seed)
    };
    let from = market.start + BURN_IN;
    let mut monitor = Monitor::new(market.symbols[0].clone(), &Settings::default());
    let mut market = Market::new(market);
    let mut flags = Flags::default();
    let mut rival = LeeMykland::default();
    loop {
        let next = market.next_tick();
        let (time, Pricing::Trade { price, .. }) = (next.tick.time, next.tick.pricing) else {
            continue;
        };
        if time >= from + Span::DAY.times(DAYS) {
            return flags;
        }
        flags.truth.extend(next.jump.and(Some(time)).filter(|&time| time >= from));
        flags.lee_mykland.extend(rival.push(time, price).filter(|&minute| minute >= from));
        let note = |event: Event| match event.payload {
            Payload::Jump(jump) if jump.at >= from && jump.state == JumpState::Provisional => {
                _ = flags.provisional.insert(jump.at)
            }
            Payload::Jump(jump) if jump.at >= from && jump.state == JumpState::Confirmed => {
                flags.confirmed.push((jump.at, event.time))
            }
            _ => {}
        };
        monitor.handle_tick(next.tick, note).expect("simulated ticks are valid");
    }
}

pub(super) fn run(experiment: &Experiment) -> Vec<Grid> {
    let all = |rate| {
        experiment.replicate(|symbol, random| watch(symbol, (random.uniform() * 1e15) as u64, rate))
    };
    let calm = all(0.0);
    let jumpy = all(JUMPS_PER_DAY);
    let days = calm.len() as f64 * DAYS as f64;
    let cases =
        || jumpy.iter().flat_map(|flags| flags.truth.iter().map(move |&time| (flags, time)));
    let jumps = cases().count() as f64;
    let title = format!(
        "{days} simulated days without jumps, and as many with jumps of {JUMP_SIZE} deviations"
    );
    let mut grid = Grid::new(
        title,
        ["false jumps a day", "true jumps", "flagged on the tick", "confirmed", "median delay, s"],
    );
    let mut row = |name, false_alarms: usize, on_tick: usize, mut delays: Vec<Span>| {
        delays.sort_unstable();
        let delay = delays.get(delays.len() / 2).map_or(f64::NAN, |delay| delay.seconds());
        grid.row(
            name,
            [
                false_alarms as f64 / days,
                jumps,
                on_tick as f64 / jumps,
                delays.len() as f64 / jumps,
                delay,
            ],
        );
    };
    let our_delays = cases().filter_map(|(flags, time)| {
        let confirmation =
            flags.confirmed.iter().find(|(at, _)| (time..time + Span::MINUTE).contains(at));
        confirmation.map(|(_, known)| known.since(time))
    });
    let their_delays = cases().filter_map(|(flags, time)| {
        flags
            .lee_mykland
            .get(&time.floor(Span::MINUTE))
            .map(|&minute| (minute + Span::MINUTE).since(time))
    });
    let on_tick = cases().filter(|(flags, time)| flags.provisional.contains(time)).count();
    row(
        "wavevol",
        calm.iter().map(|flags| flags.confirmed.len()).sum(),
        on_tick,
        our_delays.collect(),
    );
    // Their test works on returns, so it has nothing to say until the minute ends.
    row(
        "Lee-Mykland",
        calm.iter().map(|flags| flags.lee_mykland.len()).sum(),
        0,
        their_delays.collect(),
    );
    vec![grid]
}
