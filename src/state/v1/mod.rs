//! Format 1, which is only read. A struct that is not here had the keys that it has in format 2.

mod forecaster;
mod models;
mod seasonality;

use serde::Deserialize;

use super::packed::Packed;
use super::v2::{self, Nanos};
use super::{Loaded, Malformed, decode};
use crate::compact::Narrow;
use forecaster::Forecaster;

/// The revision of the models that wrote format 1.
const MODEL_REVISION: u32 = 1;

fn each<Old: Into<New>, New>(items: Vec<Old>) -> Vec<New> {
    items.into_iter().map(Old::into).collect()
}

fn narrowed<T: Narrow>(values: &[f64]) -> Vec<T> {
    values.iter().copied().map(T::narrow).collect()
}

pub(crate) fn read_settings(input: &mut &[u8]) -> Loaded<v2::SettingsBySymbol> {
    decode::<SettingsBySymbol>(input).map(Into::into)
}

pub(crate) fn read_contents(mut payload: &[u8]) -> Loaded<v2::Contents> {
    decode::<Contents>(&mut payload).map(Into::into)
}

/// The payload is the monitor, optionally its position, and its symbol's id.
pub(crate) fn read_monitor(payload: &[u8]) -> Loaded<v2::MonitorCopy> {
    let (mut rest, symbol_id) =
        payload.split_last_chunk().ok_or_else(|| Malformed::new("a monitor has no symbol"))?;
    let monitor = Box::new(decode::<Monitor>(&mut rest)?.into());
    let position = (!rest.is_empty()).then(|| decode(&mut rest)).transpose()?;
    Ok(v2::MonitorCopy {
        symbol_id: u32::from_le_bytes(*symbol_id),
        position,
        monitor,
        samples: Vec::new(),
    })
}

#[derive(Deserialize)]
struct SettingsBySymbol(v2::Settings, Vec<(String, v2::Settings)>);

impl From<SettingsBySymbol> for v2::SettingsBySymbol {
    fn from(SettingsBySymbol(common, by_symbol): SettingsBySymbol) -> Self {
        Self { common, by_symbol, patterns: Vec::new(), portfolios: None }
    }
}

#[derive(Deserialize)]
struct Contents {
    taken: Nanos,
    position: u64,
    plan: SettingsBySymbol,
    listings: Vec<v2::Listing>,
    reading: Option<ResumePosition>,
}

impl From<Contents> for v2::Contents {
    fn from(old: Contents) -> Self {
        Self {
            revision: MODEL_REVISION,
            taken: old.taken,
            position: old.position,
            settings: old.plan.into(),
            diverged: None,
            listings: old.listings.into_iter().map(Some).collect(),
            resume: old.reading.map(Into::into),
            barriers: Default::default(),
        }
    }
}

#[derive(Deserialize)]
struct ResumePosition {
    traces: Vec<v2::SymbolTail>,
    reached: Nanos,
    held: Vec<(u32, Packed<u8>)>,
    next_step: Nanos,
}

impl From<ResumePosition> for v2::ResumePosition {
    fn from(old: ResumePosition) -> Self {
        Self {
            tails: old.traces,
            reached: old.reached,
            pending: old.held,
            next_step: old.next_step,
            contracts: Vec::new(),
            trusted_until: None,
        }
    }
}

#[derive(Deserialize)]
struct Monitor {
    routine_until: Nanos,
    last_tick: Nanos,
    cleaner: v2::Cleaner,
    builder: v2::BarBuilder,
    jumps: v2::JumpDetector,
    session: (bool, Option<u8>),
    state: Option<String>,
    outage: Option<u8>,
    hours: v2::Period,
    bar: Option<v2::Period>,
    jumped_in_bar: bool,
    typical: f64,
    grid: v2::Grid,
    history_after: Option<Nanos>,
    coarse_candle: Option<v2::Candle>,
    stamper: v2::Stamper,
    forecaster: Forecaster,
}

impl From<Monitor> for v2::Monitor {
    fn from(old: Monitor) -> Self {
        Self {
            fast_path_until: old.routine_until,
            fast_path_bounds: Default::default(),
            last_tick: old.last_tick,
            cleaner: old.cleaner,
            builder: old.builder,
            jumps: old.jumps,
            session: old.session,
            state: old.state,
            outage: old.outage,
            hours: old.hours,
            bar: old.bar,
            jumped_in_bar: old.jumped_in_bar,
            typical: old.typical,
            grid: old.grid,
            history_after: old.history_after,
            coarse_candle: old.coarse_candle,
            stamper: old.stamper,
            forecaster: old.forecaster.into(),
            last_day: None,
            alerts: Default::default(),
            bursts: Default::default(),
            unmoved_bars: 0,
            before_break: None,
            silences: Default::default(),
            candle_filter: Default::default(),
            before_suspect_bar: None,
            auction: Default::default(),
        }
    }
}
