//! The table of symbols, and the panels beside it.

use std::time::Instant;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

use super::flags::Listed;
use super::portfolio;
use crate::market::{Rejection, Span, Timestamp};
use crate::metrics::{Counter, Stage};
use crate::publish::http::{Mode, Shared};
use crate::publish::hub::{Row, millis};

/// A live symbol is silent after this long without a tick, or after so many bars if that is longer.
const SILENT_AFTER: Span = Span::SECOND.times(30);
const SILENT_BARS: i64 = 2;
/// A feed whose newest tick is older is taken to play a market of the past.
const MAX_AGE: Span = Span::DAY.times(31);
const MAX_ALERTS: usize = 200;

#[derive(Serialize)]
struct AgedRow {
    #[serde(flatten)]
    row: Row,
    last_tick: Option<i64>,
    /// Of that tick, in seconds. None once the input has ended.
    age: Option<f64>,
}

pub(super) async fn rows(State(server): Shared) -> Response {
    let stats = server.stats(true).await;
    server.hub.note_ticks(stats.symbols.iter().map(|own| (&own.symbol, own.last_tick)));
    let (rows, settings) = (server.hub.rows(), server.hub.settings());
    let (wall, now) = (Timestamp::now(), Instant::now());
    let newest = rows.iter().filter_map(|row| Some(row.last_tick?.0)).max().unwrap_or(wall);
    let is_live = server.mode == Mode::Live;
    let has_ended = server.mode == Mode::View || server.hub.has_ended();
    let present = if is_live && wall.since(newest) < MAX_AGE { wall } else { newest };
    let with_age = |mut row: Row| {
        let Some((last_tick, came)) = row.last_tick else {
            return AgedRow { row, last_tick: None, age: None };
        };
        // By its arrival, since the ticks of a delayed feed are all old.
        let silence = if is_live { now.saturating_duration_since(came).into() } else { Span::ZERO };
        let bar = settings.as_ref().map(|all| all.of(&row.symbol).bar).or(row.bar);
        if row.state == "live"
            && silence > bar.unwrap_or(Span::MINUTE).times(SILENT_BARS).max(SILENT_AFTER)
        {
            (row.state, row.jump_active) = ("silent", false);
        }
        if has_ended && row.state == "live" {
            (row.state, row.jump_active) = ("ended", false);
        }
        let age = (!has_ended).then(|| present.since(last_tick).max(silence).seconds());
        AgedRow { row, last_tick: Some(millis(last_tick)), age }
    };
    Json(rows.into_iter().map(with_age).collect::<Vec<_>>()).into_response()
}

pub(super) async fn health(State(server): Shared) -> Response {
    let has_ended = server.hub.has_ended();
    server.viewers.note_poll(has_ended);
    let stats = server.stats(false).await;
    let summary = server.hub.summary();
    let metrics = &server.hub.metrics;
    let latencies = server.latencies(&stats);
    let timed = Stage::ALL.into_iter().filter(|&stage| !latencies.of(stage).is_empty());
    let percentiles = |stage: Stage| {
        (stage.name(), [0.5, 0.99, 0.999].map(|q| latencies.of(stage).value_at_quantile(q)))
    };
    let history = match &server.hub.history {
        Some(history) if history.is_durable => "on disk",
        Some(_) => "until the end of this run",
        None => "off",
    };
    let mut alerts = server.hub.alerts();
    alerts.sort_by_key(|event| std::cmp::Reverse(event.time));
    Json(json!({
        "mode": server.mode,
        "has_ended": has_ended,
        "problems": if server.mode == Mode::Live { server.problems() } else { metrics.faults() },
        "feeds": metrics.feeds().into_iter().map(|(name, state)| (name, state.name())).collect::<Vec<_>>(),
        "ticks": server.control.as_ref().map(|_| stats.ticks),
        "rejected": summary.rejected.count_of(|cause| !cause.is_cleaning()),
        "cleaned": summary.rejected.count_of(Rejection::is_cleaning),
        "dropped": metrics.count(Counter::DroppedTicks),
        "reconnects": metrics.count(Counter::Reconnects),
        "subscribers": summary.subscribers,
        "history": history,
        "latencies": timed.map(percentiles).collect::<Vec<_>>(),
        "zone": server.hub.settings().map(|all| all.common.zone_name().to_owned()),
        "portfolios": server.hub.portfolios().iter().filter_map(portfolio::summary).collect::<Vec<_>>(),
        "raised": alerts.len(),
        "alerts": alerts.into_iter().take(MAX_ALERTS).map(Listed::of).collect::<Vec<_>>(),
    }))
    .into_response()
}
