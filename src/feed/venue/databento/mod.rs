//! Databento's live gateway: lines of text until the session starts, and DBN from then on.

mod cursor;
pub(super) mod history;
pub(super) mod sample;
mod stream;

use std::fmt::Write;
use std::time::Duration;

use anyhow::{Context, ensure};
use dbn::Schema;
use dbn::decode::dbn::fsm::DbnFsm;
use ring::digest::{SHA256, digest};

use super::protocol::{
    Dialect, Ending, Framing, Identity, Out, Outgoing, Protocol, Request, Update,
};
use crate::feed::decode::is_continuous;
use crate::market::{Span, Timestamp, Venue};
use stream::Stream;

const HEARTBEAT_SECONDS: u64 = 6;
const SYMBOLS_A_LINE: usize = 500;
const MAX_LINE: usize = 1 << 16;
/// The key's last characters, which tell the gateway whose it is.
const BUCKET: usize = 5;
/// Continuous symbols change their contract at midnight UTC, and a running session may not follow.
const AFTER_MIDNIGHT: Span = Span::MINUTE.times(5);

pub(super) static PROTOCOL: Protocol = Protocol {
    framing: Framing::None,
    // Enough for one connection, but those that follow the mid get another: its schema is far larger.
    symbols_per_connection: 100_000,
    keep_alive: Duration::from_secs(HEARTBEAT_SECONDS),
    // The gateway takes five connections a second.
    spacing: Duration::from_millis(250),
    closes: true,
    replays: true,
    login_advice: "check the dataset's name, and that --feed-url names a Databento gateway",
    sample: sample::JSON,
    ..Protocol::of(Venue::Databento, ("", ""), |identity| {
        Ok(Box::new(Gateway::new(identity, Schema::Trades)?))
    })
};

pub(super) fn address(dataset: &str) -> String {
    format!("tcp://{}.lsg.databento.com:13000", dataset.to_lowercase().replace('.', "-"))
}

/// Splits `DATASET:SYMBOL,SYMBOL`.
pub(crate) fn split_dataset(text: &str) -> Result<(String, &str), String> {
    let is_name = |name: &str| {
        name.contains('.') && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '.')
    };
    let split = text.split_once(':').filter(|(dataset, _)| is_name(dataset));
    let (dataset, symbols) = split
        .ok_or("expected databento:DATASET:SYMBOL,SYMBOL, as in databento:GLBX.MDP3:ES.v.0")?;
    Ok((dataset.to_uppercase(), symbols))
}

/// Each symbol must be one instrument at a time.
pub(crate) fn check_symbol(name: &str) -> Result<(), String> {
    if name.contains('|') {
        Err(format!("{name:?} holds a |, which the gateway cannot take"))
    } else if name == "ALL_SYMBOLS"
        || [".FUT", ".OPT", ".SPOT"].iter().any(|end| name.ends_with(end))
    {
        Err(format!(
            "{name} stands for many instruments; name one, or a continuous contract such as ES.v.0"
        ))
    } else {
        Ok(())
    }
}

fn symbology(name: &str) -> &'static str {
    if is_continuous(name) { "continuous" } else { "raw_symbol" }
}

/// The answer to a challenge, which proves the key without showing it.
fn response(challenge: &str, key: &str) -> String {
    let hash = digest(&SHA256, format!("{challenge}|{key}").as_bytes());
    let mut text = String::new();
    // Writing to a string cannot fail.
    hash.as_ref().iter().for_each(|byte| _ = write!(text, "{byte:02x}"));
    format!("{text}-{}", &key[key.len() - BUCKET..])
}

enum Stage {
    /// With the start of a line.
    LoggingIn(Vec<u8>),
    Records(Box<DbnFsm>),
    Ended,
}

struct Gateway {
    key: String,
    dataset: String,
    stream: Stream,
    stage: Stage,
    response: String,
    /// Only subscriptions before the session's start can have one.
    replay_start: Option<Timestamp>,
    has_started: bool,
}

impl Gateway {
    fn new(identity: &Identity, schema: Schema) -> anyhow::Result<Self> {
        let (key, _) = identity.login.clone().context("set DATABENTO_API_KEY")?;
        let is_key = key.len() > BUCKET && key.chars().all(|c| c.is_ascii_graphic() && c != '|');
        ensure!(is_key, "DATABENTO_API_KEY is no key, which has 32 characters and starts with db-");
        Ok(Self {
            key,
            dataset: identity.dataset.clone(),
            stream: Stream::new(schema),
            stage: Stage::Ended,
            response: String::new(),
            replay_start: None,
            has_started: false,
        })
    }

    fn take_line(&mut self, line: &str, out: Out) {
        let value =
            |key: &str| line.split('|').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='));
        if let Some(challenge) = value("cram") {
            self.response = response(challenge, &self.key);
            let (response, dataset, version) =
                (&self.response, &self.dataset, env!("CARGO_PKG_VERSION"));
            out(Update::Reply(format!(
                "auth={response}|dataset={dataset}|encoding=dbn|compression=none|ts_out=0|client=wavevol/{version}|heartbeat_interval_s={HEARTBEAT_SECONDS}\n"
            )));
        } else if value("success") == Some("1") {
            self.stage = Stage::Records(DbnFsm::new(DbnFsm::DEFAULT_BUF_SIZE, 0).into());
            out(Update::Welcome);
        } else if !self.response.is_empty() {
            let reason = value("error").unwrap_or(line);
            self.stage = Stage::Ended;
            out(match reason.to_lowercase().contains("connection limit") {
                true => Update::End(Ending::Busy, format!("the gateway says: {reason}")),
                false => Update::End(
                    Ending::LoginRefused,
                    format!(
                        "the key was refused: {reason}; check DATABENTO_API_KEY, and that it has a live licence for {}",
                        self.dataset
                    ),
                ),
            });
        }
    }

    fn read(&mut self, mut bytes: &[u8], out: Out) -> anyhow::Result<()> {
        while let Stage::LoggingIn(line) = &mut self.stage {
            let Some(end) = memchr::memchr(b'\n', bytes) else {
                line.extend(bytes);
                ensure!(line.len() <= MAX_LINE, "a line is over the limit of 64 KiB");
                return Ok(());
            };
            let line = [&std::mem::take(line), &bytes[..end]].concat();
            bytes = &bytes[end + 1..];
            self.take_line(String::from_utf8_lossy(&line).trim_end(), out);
        }
        let Stage::Records(framing) = &mut self.stage else { return Ok(()) };
        framing.write_all(bytes);
        self.stream.read(framing, out)
    }
}

impl Dialect for Gateway {
    fn open(&mut self, _: Out) {
        self.stage = Stage::LoggingIn(Vec::new());
        self.response.clear();
        self.has_started = false;
        self.replay_start = self.stream.resume();
    }

    fn replay_from(&mut self, time: Timestamp) {
        self.stream.cursor.begin_at(time);
    }

    fn requests(&mut self, request: Request) -> Vec<String> {
        if request.with_quotes {
            // It has the trades too.
            self.stream.schema = Schema::Mbp1;
        }
        let schema = self.stream.schema;
        let start = self.replay_start.filter(|_| !self.has_started);
        let start = start.map_or(String::new(), |start| format!("|start={}", start.as_nanos()));
        let mut lines = Vec::new();
        for kind in ["raw_symbol", "continuous"] {
            let names: Vec<_> =
                request.symbols.iter().copied().filter(|name| symbology(name) == kind).collect();
            names.iter().for_each(|name| self.stream.add(name));
            for (index, chunk) in names.chunks(SYMBOLS_A_LINE).enumerate() {
                let is_last = u8::from((index + 1) * SYMBOLS_A_LINE >= names.len());
                let common = format!("schema={schema}|stype_in={kind}|symbols={}", chunk.join(","));
                lines.push(match request.cancels {
                    true => format!("unsubscribe|{common}|is_last={is_last}\n"),
                    false => format!("{common}|snapshot=0|is_last={is_last}{start}\n"),
                });
            }
        }
        lines
    }

    fn start(&mut self) -> Option<String> {
        (!std::mem::replace(&mut self.has_started, true)).then(|| "start_session\n".into())
    }

    /// Heartbeats come from the gateway alone.
    fn keep_alive(&mut self) -> Option<Outgoing> {
        None
    }

    fn lifetime(&self) -> Option<Duration> {
        let now = Timestamp::now();
        let next = (now - AFTER_MIDNIGHT).floor(Span::DAY) + Span::DAY + AFTER_MIDNIGHT;
        self.stream.has_continuous().then(|| next.since(now).into())
    }

    fn secrets(&self) -> Vec<String> {
        vec![self.response.clone()]
    }

    fn decode(&mut self, bytes: &[u8], out: Out) -> anyhow::Result<()> {
        if let Err(error) = self.read(bytes, out) {
            self.stage = Stage::Ended;
            out(Update::End(Ending::Lost, format!("the gateway's stream cannot be read: {error}")));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gateway_is_named_after_its_dataset_and_gets_the_keys_digest() {
        assert_eq!(address("GLBX.MDP3"), "tcp://glbx-mdp3.lsg.databento.com:13000");
        assert_eq!(
            response("abcdefghijklmnopqrstuvwxyz012345", "db-AAAAAAAAAAAAAAAAAAAAAAAA12345"),
            "03a220facf505452b9a5e1cb8366a6d1526f5053f8eff95a36ffcd9af3b45c58-12345"
        );
    }
}
