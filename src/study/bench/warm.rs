//! Any number of warm monitors, for the price of warming one.

use std::sync::Arc;

use super::design::JUMP_CONFIRM;
use crate::engine::Snapshot;
use crate::market::{Cause, Notice, Span, Symbol, Tick, Timestamp};
use crate::monitor::{Machine, Monitor};
use crate::runtime::Message;
use crate::settings::{Settings, SettingsBySymbol};

/// The standard deviation of a second's log return: about 36% a year.
const SIGMA: f64 = 6.5e-5;
/// More than fill the window.
const BARS: usize = 40_000;
const TICKS_PER_BAR: usize = 8;
/// The copies are spread over the bars between two refits, so that their refits are too.
const SPREAD: usize = 2048;

/// Random walks, and an order in which their symbols tick.
#[derive(Clone)]
pub(super) struct Walks {
    pub(super) symbols: Vec<Symbol>,
    /// Shuffled, so that the processor cannot guess whose state comes next.
    pub(super) order: Vec<u32>,
    prices: Vec<f64>,
    random: fastrand::Rng,
}

impl Walks {
    pub(super) fn new(count: usize, seed: u64) -> anyhow::Result<Self> {
        let mut order: Vec<_> = (0..count as u32).collect();
        let mut random = fastrand::Rng::with_seed(seed);
        random.shuffle(&mut order);
        let symbols = (0..count)
            .map(|number| Symbol::new(&format!("S{number}")))
            .collect::<Result<_, _>>()?;
        Ok(Self { symbols, order, prices: vec![100.0; count], random })
    }

    /// The width of a uniform step, for ticks of one symbol that are `seconds` apart.
    pub(super) fn step_for(seconds: f64) -> f64 {
        SIGMA * (12.0 * seconds).sqrt()
    }

    pub(super) fn jump(&mut self, symbol: u32, factor: f64) -> f64 {
        self.prices[symbol as usize] *= factor;
        self.prices[symbol as usize]
    }

    #[inline]
    pub(super) fn next_price(&mut self, symbol: u32, step: f64) -> f64 {
        let price = &mut self.prices[symbol as usize];
        *price *= 1.0 + step * (f64::from(self.random.i32(..)) / 2.0_f64.powi(32));
        *price
    }
}

pub(super) struct Warm {
    pub(super) settings: Arc<SettingsBySymbol>,
    pub(super) walks: Walks,
    /// The messages that put the monitors into a pipeline, as after a restart.
    pub(super) opening: [Message; 2],
}

impl Warm {
    pub(super) fn new(count: usize, bar: Span, seed: u64) -> anyhow::Result<Self> {
        let settings = Arc::new(SettingsBySymbol {
            common: Settings::builder()
                .bar(bar.into())
                .jump_confirm(JUMP_CONFIRM.into())
                .build()?,
            ..SettingsBySymbol::default()
        });
        let mut walks = Walks::new(count, seed)?;
        let mut monitors = Vec::new();
        let mut monitor = Monitor::new(walks.symbols[0].clone(), &settings.common);
        let spacing = bar * (1.0 / TICKS_PER_BAR as f64);
        let start = Timestamp::now() - bar.times(BARS as i64);
        let step = Walks::step_for(spacing.seconds());
        for tick in 0..BARS * TICKS_PER_BAR {
            let time = start + spacing.times(tick as i64);
            monitor.handle_tick(Tick::trade(time, walks.next_price(0, step), 1.0), drop)?;
            let wanted =
                ((tick + 1) / TICKS_PER_BAR).saturating_sub(BARS - SPREAD) * count / SPREAD;
            for number in monitors.len()..wanted {
                monitors.push(Machine::restore(
                    walks.symbols[number].clone(),
                    &settings.common,
                    *monitor.drive(drop, |machine, host| machine.snapshot(host)),
                )?);
                walks.prices[number] = walks.prices[0];
            }
        }
        let restore =
            Message::Restore(Snapshot::of(settings.clone(), monitors, Timestamp::now()).into());
        Ok(Self {
            settings,
            walks,
            opening: [restore, Message::NoticeToAll(Notice::Outage(Cause::Restarted))],
        })
    }
}
