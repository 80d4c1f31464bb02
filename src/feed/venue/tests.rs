mod timers;
mod week;

use proptest::prelude::*;
use serde_json::Value;

use super::history::{PastBar, SLICE};
use super::json::rfc3339;
use super::normalizer::Normalizer;
use super::protocol::{Dialect, TradeId, Update};
use super::sequence::{Sequence, SequenceCheck};
use super::*;
use crate::market::{Candle, Span, Timestamp};
use crate::runtime::Message;
use crate::settings::SettingsBySymbol;
use crate::testing::{seeded, shared};

fn dialect(venue: Venue) -> Box<dyn Dialect> {
    let identity = Identity { login: Some(Default::default()), ..Identity::default() };
    (protocol(venue).dialect)(&identity).unwrap()
}

/// The paused clock jumps to the next timer even while bytes are on their way, so one is always near.
const STEP: Duration = Duration::from_millis(250);

/// A feed of the symbol `A`.
fn subscribe(
    venue: Venue,
    address: String,
    settings: &SettingsBySymbol,
    metrics: &Arc<Metrics>,
) -> (VenueFeed, mpsc::Receiver<Message>) {
    let options = Options {
        input: 0,
        socket_url: Some(address),
        rest_url: None,
        identity: Identity { login: Some(("user".into(), "secret".into())), ..Identity::default() },
        stale_after: None,
        warms_up: false,
        buys_history: false,
        known_until: Arc::default(),
        metrics: metrics.clone(),
        stop: watch::Sender::new(false),
        trace: None,
    };
    let mut feed = VenueFeed::new(venue, venue.name().into(), options).unwrap();
    let (sender, receiver) = mpsc::channel(16);
    let symbol = Symbol::new("A").unwrap();
    feed.subscribe(
        &[Subscription { name: "A".into(), symbol, with_quotes: false }],
        settings,
        &sender,
    );
    (feed, receiver)
}

fn expected(name: &str) -> Option<Value> {
    let all: Value =
        serde_json::from_slice(&std::fs::read(shared("captures/EXPECTED.json")?).unwrap()).unwrap();
    Some(all[name].clone())
}

fn number(text: &Value) -> f64 {
    text.as_str().unwrap().parse().unwrap()
}

#[test]
fn every_capture_decodes_to_its_counts_and_its_first_and_last_values() {
    for (name, venue) in [
        ("binance", Venue::Binance),
        ("binance-bookticker", Venue::Binance),
        ("binance-futures", Venue::BinanceFutures),
        ("coinbase", Venue::Coinbase),
        ("coinbase-ticker", Venue::Coinbase),
        ("kraken", Venue::Kraken),
        ("okx", Venue::Okx),
        ("okx-bbo", Venue::Okx),
        ("bybit", Venue::BybitLinear),
        ("bybit-spot", Venue::Bybit),
        ("bybit-quotes", Venue::BybitLinear),
        ("bybit-spot-quotes", Venue::Bybit),
    ] {
        let Some(expected) = expected(&format!("{name}.jsonl")) else { return };
        let mut dialect = dialect(venue);
        let mut trades = vec![];
        let mut quotes = vec![];
        let mut replayed = 0;
        let mut one_sided = 0;
        for line in std::fs::read_to_string(shared(&format!("captures/{name}.jsonl")).unwrap())
            .unwrap()
            .lines()
        {
            let mut take = |update: Update| match update {
                Update::Trade { symbol, time, price, size, .. } => {
                    trades.push((symbol.to_owned(), time, price, size))
                }
                Update::Quote { bid: Some(0.0), .. } | Update::Quote { ask: Some(0.0), .. } => {
                    one_sided += 1
                }
                Update::Quote { symbol, time, bid, ask, .. } => {
                    quotes.push((symbol.to_owned(), time, bid.unwrap(), ask.unwrap()))
                }
                Update::LatestTrade { is_opening, .. } => replayed += usize::from(is_opening),
                other => panic!("{name}: {other:?}"),
            };
            dialect.decode(line.as_bytes(), &mut take).unwrap();
        }
        let counts = ["trades", "quotes", "replayed_trades", "one_sided_quotes"]
            .map(|key| expected[key].as_u64().unwrap() as usize);
        assert_eq!([trades.len(), quotes.len(), replayed, one_sided], counts, "{name}");
        for (found, key, [a, b]) in [
            (trades.first(), "first_trade", ["price", "size"]),
            (trades.last(), "last_trade", ["price", "size"]),
            (quotes.first(), "first_quote", ["bid", "ask"]),
            (quotes.last(), "last_quote", ["bid", "ask"]),
        ] {
            let tick = &expected[key];
            let wanted = tick["symbol"].as_str().map(|symbol| {
                (
                    symbol.to_owned(),
                    tick["time"].as_str().and_then(rfc3339),
                    number(&tick[a]),
                    number(&tick[b]),
                )
            });
            assert_eq!(found, wanted.as_ref(), "{name} {key}");
        }
    }
}

#[test]
fn a_broken_list_is_an_error_and_the_trades_before_the_break_are_kept() {
    let read = |frame: &[u8]| {
        let mut prices = Vec::new();
        let mut take = |update: Update| match update {
            Update::Trade { price, .. } => prices.push(price),
            other => panic!("{other:?}"),
        };
        let is_whole = dialect(Venue::Alpaca).decode(frame, &mut take).is_ok();
        (prices, is_whole)
    };
    assert_eq!(read(br#"[{"T":"t","p":1.5},{"T":"t","p":2}]"#), (vec![1.5, 2.0], true));
    assert_eq!(read(br#"[{"T":"t","p":1.5},{"T":"t","p":2"#), (vec![1.5], false));
    assert_eq!(read(br#"[{"T":"t","p":1.5}] more"#), (vec![1.5], false));
    assert_eq!(read(br#"{"T":"t","p":1.5}"#), (vec![], false));
    assert_eq!(read(b"[{\"T\":\"t\",\"S\":\"\xff\"}]"), (vec![], false));
}

#[test]
fn massives_size_has_its_fraction_of_a_share() {
    let mut sizes = Vec::new();
    let frame = br#"[{"ev":"T","p":1,"s":2,"ds":"2.5"},{"ev":"T","p":1,"s":3}]"#;
    let mut take = |update: Update| match update {
        Update::Trade { size, .. } => sizes.push(size),
        other => panic!("{other:?}"),
    };
    dialect(Venue::Massive).decode(frame, &mut take).unwrap();
    assert_eq!(sizes, [2.5, 3.0]);
}

#[test]
fn captured_candles_are_read_in_each_venues_order_of_columns() {
    for (venue, forming) in
        [(Venue::Binance, 0), (Venue::Coinbase, 0), (Venue::Kraken, 1), (Venue::Okx, 0)]
    {
        let name = format!("{}-candles.json", venue.name());
        let Some(expected) = expected(&name) else { return };
        let body = serde_json::from_slice(
            &std::fs::read(shared(&format!("captures/{name}")).unwrap()).unwrap(),
        )
        .unwrap();
        let candles = (protocol(venue).candles.unwrap().read)(&body).unwrap();
        assert_eq!(candles.len() + forming, expected["candles"]);
        for (candle, key) in [(candles[0], "first_row"), (candles[candles.len() - 1], "last_row")]
            .into_iter()
            .take(2 - forming)
        {
            let row = &expected[key];
            assert_eq!(Some(candle.start), rfc3339(row["open_time"].as_str().unwrap()));
            let wanted = ["open", "high", "low", "close", "volume"].map(|key| number(&row[key]));
            assert_eq!(
                [candle.open, candle.high, candle.low, candle.close, candle.volume],
                wanted,
                "{name}"
            );
        }
    }
}

#[test]
fn counted_ids_show_duplicates_gaps_and_a_fresh_count() {
    let mut sequence = Sequence::default();
    let mut accept = |last, count, second| {
        sequence.trade(TradeId::Counted { last, count }, Some(Timestamp::from_nanos(second)))
    };
    let verdicts = [(10, 1, 1), (13, 3, 2), (13, 3, 2), (11, 1, 2), (15, 1, 3), (1, 1, 9)]
        .map(|(last, count, time)| accept(last, count, time));
    use SequenceCheck::*;
    assert_eq!(verdicts, [Next, Next, Duplicate, Duplicate, AfterGap, Next]);
}

#[test]
fn an_overlap_longer_than_the_memory_of_opaque_ids_still_counts_once() {
    let mut sequence = Sequence::default();
    let ids = (0..10_000).chain(0..10_500);
    let fresh = ids.filter(|&id| {
        sequence.trade(TradeId::Opaque(id), Some(Timestamp::from_nanos(id as i64)))
            == SequenceCheck::Next
    });
    assert_eq!(fresh.count(), 10_500);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn times_equal_the_general_parsers(text in "20[0-9]{2}-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-6][0-9]:[0-6][0-9](\\.[0-9]{0,10})?(Z|Z|\\+01:00)") {
        prop_assert_eq!(rfc3339(&text), text.parse().ok().and_then(Timestamp::from_jiff));
    }
}

#[test]
fn live_ticks_pass_a_warm_up_and_its_own_follow_it() {
    let mut normalizer = Normalizer::new(protocol(Venue::Binance), 0, Default::default());
    for (name, warms_up) in [("LIVE", false), ("NEW", true)] {
        let symbol = Symbol::new(name).unwrap();
        normalizer.add(
            Subscription { name: name.into(), symbol, with_quotes: false },
            Timestamp::MIN,
            warms_up,
        );
    }
    let minute = |number| Timestamp::from_nanos(0) + Span::MINUTE.times(number);
    let candle = |number| Candle::new(minute(number), Span::MINUTE.into(), [1.0; 4], 0.0);
    normalizer.warm(
        "NEW",
        (0..3 * SLICE as i64)
            .map(|number| PastBar { candle: candle(number), contract: None })
            .collect(),
        None,
    );
    let mut sent = Vec::new();
    while normalizer.has_history() {
        for symbol in ["LIVE", "NEW"] {
            let time = Some(minute(100 + sent.len() as i64));
            let id = TradeId::None;
            normalizer.take(&Update::Trade {
                symbol,
                id,
                time,
                price: 1.0,
                size: 1.0,
                on_book: true,
            });
        }
        normalizer.end_frame(Default::default());
        normalizer.advance_history();
        sent.extend(std::iter::from_fn(|| normalizer.next_message()).map(
            |message| match message {
                Message::Batch(_, batch) if batch.is_history => ("history", batch.records.len()),
                Message::Batch(_, batch) => {
                    (["LIVE", "NEW"][batch.records[0].symbol as usize], batch.records.len())
                }
                _ => ("end", 0),
            },
        ));
    }
    let turn = [("LIVE", 1), ("history", SLICE)];
    assert_eq!(sent, [&turn[..], &turn, &turn, &[("LIVE", 1), ("end", 0), ("NEW", 4)]].concat());
}
