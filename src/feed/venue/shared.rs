//! What all connections to one venue share.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use url::Url;

use super::Options;
use super::absence::Hours;
use super::protocol::{Dialect, Protocol};
use super::trace::Trace;
use crate::lock::locked;
use crate::market::{Span, Timestamp};
use crate::settings::Schedule;
use crate::wire::Pacer;

/// Within the strictest venue's limit, of 150 connections in ten minutes.
const CONNECTIONS: (Duration, u32) = (Duration::from_secs(15), 105);
const MAX_LOGGED: usize = 400;
/// Shorter text would also be found where it is no secret.
const MIN_SECRET: usize = 4;
const HIDDEN: &[u8] = b"***";

pub(super) struct Shared {
    /// What the log and the metrics call the feed.
    pub(super) name: String,
    pub(super) protocol: &'static Protocol,
    pub(super) url: Url,
    pub(super) options: Options,
    pub(super) attempts: Pacer,
    pub(super) spacing: Pacer,
    pub(super) requests: Pacer,
    pub(super) has_logged_in: AtomicBool,
    pub(super) has_ticked: AtomicBool,
    /// The symbols' distinct hours. Empty unless all have some.
    pub(super) schedules: Mutex<Vec<Schedule>>,
}

impl Shared {
    pub(super) fn new(
        name: String,
        protocol: &'static Protocol,
        url: Url,
        options: Options,
    ) -> Self {
        Self {
            attempts: Pacer::new(CONNECTIONS.0, CONNECTIONS.1),
            spacing: Pacer::new(protocol.spacing, 0),
            requests: Pacer::new(protocol.candles.map_or(Duration::ZERO, |api| api.spacing), 0),
            has_logged_in: AtomicBool::new(false),
            has_ticked: AtomicBool::new(false),
            schedules: Mutex::default(),
            name,
            protocol,
            url,
            options,
        }
    }

    /// The minute that a stream which subscribes now begins in.
    pub(super) fn stream_start(&self) -> Timestamp {
        (Timestamp::now() - (self.protocol.delay)(&self.url)).floor(Span::MINUTE)
    }

    pub(super) fn rest_url(&self, usual: &str, path: &str) -> String {
        format!("{}{path}", self.options.rest_url.as_deref().unwrap_or(usual).trim_end_matches('/'))
    }

    pub(super) fn market_hours(&self, now: Timestamp) -> Hours {
        Hours::of(&locked(&self.schedules), now)
    }

    /// Outside these the counterparty takes no logon.
    pub(super) fn session_hours(&self) -> Hours {
        Hours::of(self.options.identity.fix.hours.as_slice(), Timestamp::now())
    }

    pub(super) fn trace(&self, step: impl FnOnce() -> Trace) {
        if let Some(trace) = &self.options.trace {
            // An observer that has gone has seen enough.
            let _ = trace.send(step());
        }
    }

    pub(super) fn trace_frame(&self, is_sent: bool, frame: &[u8], dialect: &dyn Dialect) {
        self.trace(|| Trace::Frame { is_sent, bytes: self.redact(frame, &dialect.secrets()) });
    }

    pub(super) fn warn(&self, session: &str, text: String) {
        match self.options.trace {
            Some(_) => self.trace(|| Trace::Warning(text)),
            None => tracing::warn!("{session}: {text}"),
        }
    }

    /// A venue's words, short, on one line and without any secret that it has echoed.
    pub(super) fn loggable(&self, text: &str, secrets: &[String]) -> String {
        let text = self.redact(text.as_bytes(), secrets);
        let text = String::from_utf8_lossy(&text);
        text.chars().take(MAX_LOGGED).map(|c| if c.is_control() { ' ' } else { c }).collect()
    }

    fn redact(&self, bytes: &[u8], secrets: &[String]) -> Vec<u8> {
        let login = self.options.identity.login.iter().flat_map(|(id, secret)| [id, secret]);
        let mut all: Vec<String> = secrets.iter().chain(login).cloned().collect();
        let in_json = all.iter().map(|secret| serde_json::json!(secret).to_string());
        all.extend(in_json.map(|quoted| quoted[1..quoted.len() - 1].into()).collect::<Vec<_>>());
        all.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        let hide = |bytes: Vec<u8>, secret: &String| {
            let (mut shown, mut from) = (Vec::new(), 0);
            for at in memchr::memmem::find_iter(&bytes, secret) {
                shown.extend([&bytes[from..at], HIDDEN].concat());
                from = at + secret.len();
            }
            [&shown, &bytes[from..]].concat()
        };
        all.iter().filter(|secret| secret.len() >= MIN_SECRET).fold(bytes.into(), hide)
    }
}
