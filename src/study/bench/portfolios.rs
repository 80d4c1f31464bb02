//! What one portfolio adds to the cost of its members' monitors.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::throughput::resident_bytes;
use super::warm::{Walks, Warm};
use crate::engine::{Batch, ConnectionId, Mode, Record, SourcePosition};
use crate::market::{
    BarSample, EventKind, Observation, Sample, SampleKind, Span, Symbol, Tick, Timestamp,
};
use crate::portfolio::{PortfolioStage, Wanted};
use crate::publish::Writer;
use crate::runtime::{Execution, Message, Pipeline};
use crate::service::{Input, Service};
use crate::settings::{DEFAULT_COVARIANCE_EVERY, Definition, Portfolios, SettingsBySymbol};
use crate::state;
use crate::wire::Encoding;

const BAR: Span = Span::MINUTE;
const TICK_SPACING: Span = Span::SECOND.times(10);
/// More steps and days than a forecast looks back over.
const PAST_STEPS: (i64, Span) = (1100, Span::MINUTE.times(5));
const PAST_DAYS: i64 = 730;

#[derive(Debug, Serialize)]
pub(crate) struct PortfolioCost {
    pub(crate) members: usize,
    pub(crate) forecasts: u64,
    /// The time taken over the market's time: with the portfolio, and for the monitors alone.
    pub(crate) share_of_core: f64,
    pub(crate) share_of_core_without: f64,
    /// Of the portfolio's state in a checkpoint.
    pub(crate) stored_bytes: usize,
    /// The growth of resident memory, monitors included, where the system tells it.
    pub(crate) resident_bytes: Option<u64>,
}

/// A stage whose members have a full history up to `now`.
fn warm_stage(
    settings: &Arc<SettingsBySymbol>,
    symbols: &[Symbol],
    now: Timestamp,
    seed: u64,
) -> PortfolioStage {
    let (mut stage, mut random) = (PortfolioStage::default(), fastrand::Rng::with_seed(seed));
    stage.configure(settings);
    let (count, length) = PAST_STEPS;
    let days = (4..PAST_DAYS).rev().map(|back| (now - Span::DAY.times(back), Span::DAY));
    for (time, length) in
        days.chain((1..count).rev().map(|back| (now - length.times(back), length)))
    {
        let step = Walks::step_for(length.seconds());
        let mut sample = || {
            let log_return = step * (random.f64() - 0.5);
            let expected = step * step / 12.0;
            let bar = BarSample { length, log_return, expected, last_tick: time, is_ready: true };
            let kind = if length == Span::DAY {
                SampleKind::Day { log_return }
            } else {
                SampleKind::Bar(bar)
            };
            Sample { time, kind }
        };
        stage.enqueue(symbols.iter().map(|symbol| (symbol.clone(), sample())).collect());
        stage.advance(time, &Wanted::of(&[]));
    }
    stage
}

/// Plays `length` of ticks on one thread, with the usual events written as JSON.
fn play(warm: Warm, length: Span, now: Timestamp) -> anyhow::Result<(Duration, u64, Option<u64>)> {
    let Warm { settings, mut walks, opening } = warm;
    let (connection, order) = (ConnectionId::unique(), std::mem::take(&mut walks.order));
    let (mut new_symbols, mut began) = (walks.symbols.clone(), None);
    let (ended, end) = std::sync::mpsc::channel();
    let rounds = length.count(TICK_SPACING);
    let ticks = (0..=rounds).map(move |round| {
        let began = *began.get_or_insert_with(Instant::now);
        if round == rounds {
            // The receiver outlives the run.
            let _ = ended.send((began.elapsed(), resident_bytes()));
        }
        let (time, step) =
            (now + TICK_SPACING.times(round), Walks::step_for(TICK_SPACING.seconds()));
        let record = |&symbol: &u32| {
            let tick = Tick::trade(time, walks.next_price(symbol, step), 1.0);
            Record::new(Observation::Tick(tick), symbol, SourcePosition::default())
        };
        let (records, new_symbols) =
            (order.iter().map(record).collect(), std::mem::take(&mut new_symbols));
        Message::Batch(connection, Batch { records, new_symbols, ..Batch::default() })
    });
    let pipeline = Pipeline {
        execution: Execution::Inline,
        events: EventKind::DEFAULT.into(),
        finishes: false,
        ..Pipeline::new(settings, Mode::Replay)
    };
    let input = Input::Stream(Box::pin(tokio_stream::iter(opening.into_iter().chain(ticks))));
    let sink = Box::new(Writer::new(io::sink(), Encoding::JsonLines, EventKind::DEFAULT.into())?);
    let summary =
        Service { sink: Some(sink), ..Service::new(pipeline, input) }.run(std::future::pending())?;
    let (taken, resident) = end.recv()?;
    Ok((taken, summary.counters.published(EventKind::Portfolio), resident))
}

pub(crate) fn run(members: usize, length: Span, seed: u64) -> anyhow::Result<PortfolioCost> {
    let before = resident_bytes();
    let mut warm = Warm::new(members, BAR, seed)?;
    let now = Timestamp::now();
    let weights = warm.walks.symbols.iter().map(|symbol| (symbol.clone(), 1.0)).collect();
    let portfolios = Portfolios::new(
        vec![Definition::new(Symbol::new("all")?, weights)],
        DEFAULT_COVARIANCE_EVERY,
    );
    warm.settings = Arc::new(SettingsBySymbol {
        portfolios: Some(portfolios.into()),
        ..(*warm.settings).clone()
    });
    let stage = warm_stage(&warm.settings, &warm.walks.symbols, now, seed);
    let stored_bytes = state::to_bytes(&stage).len();
    if let Message::Restore(snapshot) = &mut warm.opening[0] {
        (snapshot.contents.settings, snapshot.portfolios) =
            (warm.settings.clone(), Some(stage.into()));
    }
    let (with, forecasts, after) = play(warm, length, now)?;
    let (without, ..) = play(Warm::new(members, BAR, seed)?, length, Timestamp::now())?;
    Ok(PortfolioCost {
        members,
        forecasts,
        share_of_core: Span::from(with).ratio(length),
        share_of_core_without: Span::from(without).ratio(length),
        stored_bytes,
        resident_bytes: before.zip(after).map(|(before, after)| after.saturating_sub(before)),
    })
}
