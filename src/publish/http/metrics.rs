//! Prometheus's text format.

use std::fmt::Display;
use std::sync::atomic::Ordering;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};

use super::{Server, Shared};
use crate::lock::locked;
use crate::market::{self, EventKind, Payload, Rejection, RejectionCounts, Span};
use crate::metrics::{Counter, FeedState, Load, Role, Stage};
use crate::publish::hub::{REFUSED, WAITING};

#[derive(Default)]
struct Exposition {
    text: String,
    name: String,
}

impl Exposition {
    fn family(&mut self, name: &str, kind: &str, help: &str) -> &mut Self {
        self.name = format!("wavevol_{name}");
        self.text += &format!("# HELP {0} {help}\n# TYPE {0} {kind}\n", self.name);
        self
    }

    fn sample(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let label = |(key, text): &(&str, &str)| {
            format!(
                "{key}=\"{}\"",
                text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
            )
        };
        let labels = if labels.is_empty() {
            String::new()
        } else {
            format!("{{{}}}", labels.iter().map(label).collect::<Vec<_>>().join(","))
        };
        self.text += &format!("{}{suffix}{labels} {value}\n", self.name);
    }

    fn one(&mut self, value: impl Display) {
        self.sample("", &[], value);
    }

    fn each(
        &mut self,
        key: &str,
        samples: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>,
    ) {
        samples
            .into_iter()
            .for_each(|(label, value)| self.sample("", &[(key, label.as_ref())], value));
    }

    /// What every process has.
    fn common(&mut self, server: &Server, ticks: u64, rejected: &RejectionCounts) {
        let metrics = &server.hub.metrics;
        self.family("ready", "gauge", "1 if /readyz says so")
            .one(u8::from(server.problems().is_empty()));
        self.family("ticks_total", "counter", "Ticks and candles accepted").one(ticks);
        // Odd lots are much of a sound tape, and must not set off alerts on rejections.
        for (name, help, is_cleaning) in [
            ("rejected_total", "Ticks and candles rejected", false),
            ("set_aside_total", "Ticks and candles that cleaning left out or repaired", true),
        ] {
            let causes = Rejection::ALL.into_iter().filter(|own| own.is_cleaning() == is_cleaning);
            self.family(name, "counter", help)
                .each("cause", causes.map(|cause| (cause.name(), rejected.of(cause))));
        }
        self.family("feed_up", "gauge", "1 while a feed is connected and subscribed").each(
            "feed",
            metrics
                .feeds()
                .into_iter()
                .map(|(feed, state)| (feed, u8::from(state >= FeedState::WarmingUp))),
        );
        self.family("refused_symbols", "gauge", "Symbols that their venue refuses")
            .one(metrics.roster.refused());
        self.family(
            "faults",
            "gauge",
            "Outlets and files that have failed, have stalled or are dropping data",
        )
        .one(metrics.faults().len());
        for (counter, name, help) in Counter::ALL {
            self.family(&format!("{name}_total"), "counter", help).one(metrics.count(counter));
        }
    }

    fn events(&mut self, counts: [u64; EventKind::ALL.len()]) {
        self.family("events_total", "counter", "Events made")
            .each("type", EventKind::ALL.iter().map(|kind| kind.name()).zip(counts));
    }
}

impl IntoResponse for Exposition {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], self.text).into_response()
    }
}

pub(super) async fn of_role(State(server): Shared) -> Response {
    let role = &server.hub.metrics.role;
    let mut out = Exposition::default();
    let rejected = *locked(&role.rejected);
    out.common(&server, role.ticks.load(Ordering::Relaxed), &rejected);
    if server.options.role == Some(Role::Ingest) {
        out.family(
            "ingest_active",
            "gauge",
            "1 while this ingest holds its feed, 0 while it stands by",
        )
        .one(u8::from(role.is_active.load(Ordering::Relaxed)));
        return out.into_response();
    }
    out.events(role.events.each_ref().map(|count| count.load(Ordering::Relaxed)));
    out.family("lost_ticks_total", "counter", "Ticks that the log dropped before they were read")
        .one(role.lost_ticks.load(Ordering::Relaxed));
    let partitions = locked(&role.partitions).clone();
    out.family("partitions", "gauge", "Partitions that this worker runs").one(partitions.len());
    out.family("partition_symbols", "gauge", "Symbols in each partition").each(
        "partition",
        partitions.iter().map(|(number, load)| (number.to_string(), load.symbols)),
    );
    out.family("partition_lag", "gauge", "Messages of the log that wait to be read")
        .each("partition", partitions.iter().map(|(number, load)| (number.to_string(), load.lag)));
    out.into_response()
}

pub(super) async fn exposition(State(server): Shared) -> Response {
    let stats = server.stats(false).await;
    let summary = server.hub.summary();
    let metrics = &server.hub.metrics;
    let latencies = server.latencies(&stats);
    let states = server.hub.states();
    let mut out = Exposition::default();
    out.common(&server, stats.ticks, &summary.rejected);
    out.events(summary.published);
    let names = market::State::ALL.iter().map(|state| state.name()).chain([WAITING, REFUSED]);
    out.family("symbols", "gauge", "Symbols in each state").each(
        "state",
        names.map(|name| (name, states.values().filter(|(state, _)| *state == name).count())),
    );
    let own = [
        ("shards", stats.ring_depth),
        ("refits", stats.refit_queue),
        ("subscribers", summary.backlog),
    ];
    let probes = metrics.all_probes();
    let queues = probes.iter().filter(|probe| probe.load != Load::Snapshots);
    let others = queues.map(|probe| (probe.label, probe.depth() as usize));
    out.family("queue_depth", "gauge", "Items waiting")
        .each("queue", own.into_iter().chain(others));
    out.family("subscribers", "gauge", "Clients of the TCP and WebSocket streams")
        .one(summary.subscribers);
    out.family("refits_total", "counter", "Re-estimations done")
        .one(latencies.of(Stage::Refit).len());
    out.family("late_refits_total", "counter", "Re-estimations that took effect late")
        .one(stats.late_refits);
    out.family(
        "stage_latency_seconds",
        "summary",
        "Time taken by a batch, a refit or a flush of events, since the start",
    );
    for stage in Stage::ALL {
        let histogram = latencies.of(stage);
        let label = ("stage", stage.name());
        for quantile in [0.5, 0.99, 0.999] {
            out.sample(
                "",
                &[label, ("quantile", &quantile.to_string())],
                histogram.value_at_quantile(quantile) as f64 / 1e9,
            );
        }
        out.sample("_sum", &[label], histogram.mean() * histogram.len() as f64 / 1e9);
        out.sample("_count", &[label], histogram.len());
    }
    out.family("volatility", "gauge", "The latest annualised forecast");
    for event in server.hub.forecasts(server.options.metric_symbols) {
        let Payload::Forecast(forecast) = &event.payload else { continue };
        for each in forecast.horizons() {
            out.sample(
                "",
                &[
                    ("symbol", event.symbol.as_str()),
                    ("horizon", &Span::from(each.horizon).to_string()),
                ],
                each.volatility,
            );
        }
    }
    out.into_response()
}
