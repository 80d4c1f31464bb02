//! One-minute bars for a warm-up: the last day from the gateway's replay, in a short session of
//! its own, and on request the days before from the historical service.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use dbn::Schema;
use foldhash::HashMap;
use futures_util::StreamExt;
use tokio::time::timeout;

use super::{Gateway, symbology};
use crate::engine::{Record, SourcePosition};
use crate::feed::decode::{self, Consolidator, DbnDecoder};
use crate::feed::file::Stream;
use crate::feed::venue::candles::Answer;
use crate::feed::venue::connection::Connection;
use crate::feed::venue::history::PastBar;
use crate::feed::venue::protocol::{Dialect, Outgoing, Request, Update};
use crate::feed::venue::subscriber::words;
use crate::feed::venue::warm_up::{BUDGET, Pending};
use crate::feed::venue::{MAX_FRAME, Shared};
use crate::market::{Observation, Period, Span, Timestamp};
use crate::wire::http_client;

const HISTORICAL: &str = "https://hist.databento.com";
/// The replay covers 24 hours, and the historical service trails the present.
const REPLAYED: Span = Span::HOUR.times(23);
const ATTEMPTS: u32 = 3;
const SILENCE: Duration = Duration::from_secs(30);
const CONCURRENT: usize = 4;

/// What a replay has brought of one symbol.
#[derive(Default)]
pub(in crate::feed::venue) struct Replayed {
    pub(in crate::feed::venue) bars: Vec<Record>,
    pub(in crate::feed::venue) refusal: Option<String>,
    publishers: Consolidator,
    contract: Option<NonZeroU32>,
}

pub(in crate::feed::venue) async fn warm_up(
    shared: Arc<Shared>,
    until: Timestamp,
    all: Vec<Pending>,
) {
    let bought =
        if shared.options.buys_history { ", and 30 days that Databento charges for" } else { "" };
    tracing::info!("{}: warming up from the last day's replay{bought}", shared.name);
    // The end of a replay is announced once for its schema, so each symbology gets its own session.
    let (continuous, raw) =
        all.into_iter().partition(|own| symbology(&own.subscription.name) == "continuous");
    tokio::join!(warm(&shared, until, continuous), warm(&shared, until, raw));
}

async fn warm(shared: &Arc<Shared>, until: Timestamp, all: Vec<Pending>) {
    let names = all.iter().map(|own| own.subscription.name.clone());
    let (mut found, outcome) = replay(shared, names.collect(), ATTEMPTS, BUDGET).await;
    let each = all.into_iter().map(|pending| {
        let own = found.remove(&pending.subscription.name).unwrap_or_default();
        let outcome = own.refusal.clone().or(outcome.clone().err());
        finish(shared, pending, until, own, outcome)
    });
    futures_util::stream::iter(each.collect::<Vec<_>>()).buffer_unordered(CONCURRENT).count().await;
}

async fn finish(
    shared: &Shared,
    pending: Pending,
    until: Timestamp,
    replayed: Replayed,
    problem: Option<String>,
) {
    let wanted = pending.period(shared, until);
    let earlier = Period { end: until - REPLAYED, ..wanted };
    let mut outcome = problem.map_or(Ok(()), |problem| Err(anyhow!(problem)));
    let mut records = Vec::new();
    if shared.options.buys_history && earlier.start < earlier.end && replayed.refusal.is_none() {
        match buy(shared, &pending.subscription.name, earlier).await {
            Ok(bought) => records = bought,
            Err(error) => outcome = Err(error.context("the historical service failed")),
        }
    }
    let bar = |Record { observation, contract, .. }| match observation {
        Observation::Candle(candle) if candle.start >= wanted.start && candle.end() <= until => {
            Some((candle.start, PastBar { candle, contract }))
        }
        _ => None,
    };
    let bars: BTreeMap<_, _> = records.into_iter().chain(replayed.bars).filter_map(bar).collect();
    pending.finish(shared, bars.into_values().collect(), outcome);
}

/// All that the gateway keeps of the symbols' bars, or as much as came before a failure.
pub(in crate::feed::venue) async fn replay(
    shared: &Arc<Shared>,
    names: Vec<String>,
    attempts: u32,
    budget: Duration,
) -> (HashMap<String, Replayed>, Result<(), String>) {
    let mut found: HashMap<_, _> =
        names.into_iter().map(|name| (name, Replayed::default())).collect();
    let all = async {
        let mut failures = 0;
        loop {
            let refused = |found: &HashMap<_, Replayed>| {
                found.values().filter(|own| own.refusal.is_some()).count()
            };
            let before = refused(&found);
            let outcome = replay_once(shared, &mut found).await;
            // The gateway may end a session over one bad symbol.
            failures += u32::from(refused(&found) == before);
            if outcome.is_ok() || failures >= attempts {
                return outcome;
            }
        }
    };
    let outcome =
        timeout(budget, all).await.context("the replay took too long").and_then(|outcome| outcome);
    found.values_mut().for_each(|own| own.publishers.flush(&mut own.bars));
    (found, outcome.map_err(|error| shared.loggable(&format!("{error:#}"), &[])))
}

async fn replay_once(
    shared: &Arc<Shared>,
    found: &mut HashMap<String, Replayed>,
) -> anyhow::Result<()> {
    found
        .values_mut()
        .filter(|own| own.refusal.is_none())
        .for_each(|own| *own = Replayed::default());
    let accepted = found.iter().filter(|(_, own)| own.refusal.is_none());
    let mut names: Vec<String> = accepted.map(|(name, _)| name.clone()).collect();
    if names.is_empty() {
        return Ok(());
    }
    names.sort();
    let mut gateway = Gateway::new(&shared.options.identity, Schema::Ohlcv1M)?;
    gateway.replay_from(Timestamp::from_nanos(0));
    gateway.open(&mut |_| {});
    let mut connection = Connection::open(shared.clone()).await?;
    let (mut is_done, mut problem) = (false, None);
    while !is_done && found.values().any(|own| own.refusal.is_none()) {
        let bytes = timeout(SILENCE, connection.receive())
            .await
            .context("the gateway has stopped answering")??;
        let (mut lines, mut is_welcome) = (Vec::new(), false);
        gateway.decode(&bytes, &mut |update| match update {
            Update::Reply(line) => lines.push(line),
            Update::Welcome => is_welcome = true,
            Update::CaughtUp => is_done = true,
            Update::End(_, reason) => problem = Some(reason),
            other => note(other, found, shared),
        })?;
        if let Some(problem) = problem {
            bail!(problem);
        }
        if is_welcome {
            let symbols = &names.iter().map(String::as_str).collect::<Vec<_>>();
            lines.extend(gateway.requests(Request { symbols, with_quotes: false, cancels: false }));
            lines.extend(gateway.start());
        }
        lines.into_iter().for_each(|line| connection.queue(Outgoing::Text(line)));
        connection.flush().await?;
    }
    connection.close_in_background();
    Ok(())
}

fn note(update: Update, found: &mut HashMap<String, Replayed>, shared: &Shared) {
    match update {
        Update::Contract { symbol, id } => {
            found.get_mut(symbol).into_iter().for_each(|own| own.contract = Some(id))
        }
        Update::Candle { symbol, candle, publisher } => {
            let Some(Replayed { bars, publishers, contract, .. }) = found.get_mut(symbol) else {
                return;
            };
            let record = Record::new(Observation::Candle(candle), 0, SourcePosition::default());
            publishers.add(Record { contract: *contract, ..record }, publisher, bars);
        }
        Update::Refused { reason, .. } => {
            for word in words(reason) {
                found
                    .get_mut(word)
                    .into_iter()
                    .for_each(|own| own.refusal = Some(shared.loggable(reason, &[])));
            }
        }
        _ => {}
    }
}

/// Tried once only, since each request is charged for.
async fn buy(shared: &Shared, name: &str, period: Period) -> anyhow::Result<Vec<Record>> {
    let identity = &shared.options.identity;
    let [start, end] = [period.start, period.end].map(|time| time.as_nanos().to_string());
    let form = url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs([("dataset", &*identity.dataset), ("schema", "ohlcv-1m"), ("symbols", name)])
        .extend_pairs([("stype_in", symbology(name)), ("start", &start), ("end", &end)])
        .extend_pairs([("encoding", "dbn"), ("compression", "zstd")])
        .finish();
    let request = http_client()
        .timeout(BUDGET)
        .build()?
        .post(shared.rest_url(HISTORICAL, "/v0/timeseries.get_range"))
        .basic_auth(identity.login.clone().unwrap_or_default().0, Some(""))
        .header("content-type", "application/x-www-form-urlencoded");
    let answer = Answer::to(request.body(form)).await?;
    ensure!(matches!(answer.status, 200 | 206), answer.describe(shared));
    tokio::task::spawn_blocking(move || decode_file(answer.body)).await?
}

fn decode_file(compressed: Vec<u8>) -> anyhow::Result<Vec<Record>> {
    let bytes = zstd::Decoder::new(Cursor::new(compressed))?.take(4 * MAX_FRAME as u64);
    let decoder = DbnDecoder::new(0, &decode::Options::default());
    let mut stream = Stream::new(Box::new(bytes), Box::new(decoder), false);
    let mut records = Vec::new();
    while let Some(batch) = stream.next_batch("the answer")? {
        records.extend(batch.records);
    }
    Ok(records)
}
