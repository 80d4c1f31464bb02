//! What the history costs as symbols grow, and how soon a month's charts are there.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use serde::Serialize;

use super::warm::Walks;
use crate::history::{self, History, Location, Selection};
use crate::market::{Event, EventKind, Period, Span, Symbol, Tick, Timestamp};
use crate::monitor::Monitor;
use crate::publish::{self, Origin, Outlets, Policy};
use crate::runtime::Sink;
use crate::settings::Settings;

/// So many real monitors make the events, and each symbol repeats those of one.
const MONITORS: usize = 16;
const WARM_UP_BARS: i64 = 2000;
const TICKS_PER_BAR: i64 = 4;
/// Each symbol jumps once in so many bars, which is far more often than a real one does.
const BARS_PER_JUMP: i64 = 600;
const MONTH: Span = Span::DAY.times(30);
const FLAGS: [EventKind; 2] = [EventKind::Jump, EventKind::Burst];

#[derive(Debug, Serialize)]
pub(crate) struct Writing {
    pub(crate) symbols: usize,
    /// The time that storing took, over the market's time. Below 1 it keeps up.
    pub(crate) share_of_time: f64,
    pub(crate) forecasts: u64,
    pub(crate) stored_forecasts: u64,
    pub(crate) flags: u64,
    pub(crate) stored_flags: u64,
    pub(crate) bytes_per_hour: f64,
}

#[derive(Debug, Serialize)]
pub(crate) struct Reading {
    pub(crate) stored_forecasts: u64,
    pub(crate) bytes: u64,
    pub(crate) points: usize,
    pub(crate) chart_seconds: f64,
    /// To read every forecast of that symbol instead.
    pub(crate) scan_seconds: f64,
}

/// Gives `take` the events of each bar in turn.
fn play(
    (symbols, bar): (usize, Span),
    length: Span,
    seed: u64,
    mut take: impl FnMut(&[Event]) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let settings = Settings::builder().bar(bar.into()).build()?;
    let mut walks = Walks::new(symbols, seed)?;
    let monitor = |symbol: &Symbol| Monitor::new(symbol.clone(), &settings);
    let mut monitors: Vec<_> = walks.symbols.iter().take(MONITORS).map(monitor).collect();
    let bars = length.count(bar);
    let start = Timestamp::now().floor(bar) - bar.times(bars);
    let (pause, mut events) = (bar * (TICKS_PER_BAR as f64).recip(), Vec::new());
    for number in -WARM_UP_BARS..bars {
        for (index, monitor) in monitors.iter_mut().enumerate() {
            if (number + index as i64 * BARS_PER_JUMP / MONITORS as i64) % BARS_PER_JUMP == 0 {
                walks.jump(index as u32, 1.0 + 20.0 * Walks::step_for(bar.seconds()));
            }
            for tick in 0..TICKS_PER_BAR {
                let price = walks.next_price(index as u32, Walks::step_for(pause.seconds()));
                let time = start + bar.times(number) + pause.times(tick);
                monitor.handle_tick(Tick::trade(time, price, 1.0), |event| {
                    let copies =
                        walks.symbols[index..].iter().step_by(MONITORS).filter(|_| number >= 0);
                    events.extend(copies.map(|own| Event { symbol: own.clone(), ..event.clone() }));
                })?;
            }
        }
        take(&events)?;
        events.clear();
    }
    Ok(())
}

fn open(folder: &Path) -> anyhow::Result<history::HistoryWriter> {
    let options = history::Options {
        location: Location::InState(folder.join(history::FILE_NAME)),
        age: Some(history::DEFAULT_AGE),
        max_bytes: None,
        named: Vec::new(),
        origin: None,
    };
    History::open(options, &Arc::default())
}

/// Reads them all back, page by page.
fn count_stored(history: &History, symbols: &[&str], kinds: &[EventKind]) -> anyhow::Result<u64> {
    let mut selection = Selection {
        symbols: symbols.iter().map(ToString::to_string).collect(),
        kinds: kinds.into(),
        period: Period::ALWAYS,
        ids: (0, history.written()),
    };
    let mut count = 0;
    loop {
        let page = history.read_blocking(|reader| reader.page(&selection, 10_000))?;
        count += page.events.len() as u64;
        let Some(next) = page.next else { return Ok(count) };
        selection.ids.0 = next;
    }
}

/// The size of the database, without its log.
fn bytes_in(folder: &Path) -> anyhow::Result<u64> {
    Ok(folder.join(history::FILE_NAME).metadata()?.len())
}

/// Commits after each bar, as often as a live run at this rate would.
pub(crate) fn write(symbols: usize, bar: Span, length: Span, seed: u64) -> anyhow::Result<Writing> {
    let folder = tempfile::tempdir()?;
    let mut writer = open(folder.path())?;
    let (mut seconds, mut forecasts, mut flags) = (0.0, 0, 0);
    play((symbols, bar), length, seed, |events| {
        forecasts += events.iter().filter(|own| own.kind() == EventKind::Forecast).count() as u64;
        flags += events.iter().filter(|own| own.kind().is_flag()).count() as u64;
        let began = Instant::now();
        events.iter().try_for_each(|event| writer.publish(event))?;
        writer.commit();
        seconds += began.elapsed().as_secs_f64();
        Ok(())
    })?;
    let stored_forecasts = count_stored(&writer.history, &[], &[EventKind::Forecast])?;
    let stored_flags = count_stored(&writer.history, &[], &FLAGS)?;
    drop(writer);
    Ok(Writing {
        symbols,
        share_of_time: seconds / length.seconds(),
        forecasts,
        stored_forecasts,
        flags,
        stored_flags,
        bytes_per_hour: bytes_in(folder.path())? as f64 * Span::HOUR.ratio(length),
    })
}

/// The number of points in the answer.
fn get_charts(address: SocketAddr, symbol: &str) -> anyhow::Result<usize> {
    let path = format!("/dashboard/symbol?symbol={symbol}&span={}", MONTH.count(Span::MILLISECOND));
    let (mut socket, mut answer) = (TcpStream::connect(address)?, String::new());
    write!(socket, "GET {path} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n")?;
    socket.read_to_string(&mut answer)?;
    let charts: serde_json::Value =
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap_or_default().1)?;
    charts["time"]
        .as_array()
        .map(Vec::len)
        .with_context(|| format!("the monitor answered {charts}"))
}

/// Stores a month, opens the history anew as a restart does, and asks for one symbol's charts.
pub(crate) fn read(symbols: usize, bar: Span, seed: u64) -> anyhow::Result<Reading> {
    let folder = tempfile::tempdir()?;
    let mut writer = open(folder.path())?;
    play((symbols, bar), MONTH, seed, |events| {
        Ok(events.iter().try_for_each(|own| writer.publish(own))?)
    })?;
    writer.close()?;
    drop(writer);
    let writer = open(folder.path())?;
    let history = writer.history.clone();
    let options = publish::Options { http: Some("0".into()), ..Default::default() };
    let origin = Origin { history: Some(writer), ..Origin::default() };
    let outlets = Outlets::start(&options, origin, &Arc::default(), Policy::Wait)?;
    let began = Instant::now();
    let points = get_charts(outlets.http.context("the port is not open")?, "S0")?;
    let chart_seconds = began.elapsed().as_secs_f64();
    let began = Instant::now();
    let stored_forecasts = count_stored(&history, &["S0"], &[EventKind::Forecast])?;
    let scan_seconds = began.elapsed().as_secs_f64();
    outlets.finish(|| true)?;
    Ok(Reading {
        stored_forecasts,
        bytes: bytes_in(folder.path())?,
        points,
        chart_seconds,
        scan_seconds,
    })
}
