//! Databento's binary files and saved live streams.

use std::ffi::c_char;

use dbn::encode::{DbnEncoder, EncodeRecordRef};
use dbn::{
    BidAskPair, FlagSet, Mbp1Msg, Metadata, OhlcvMsg, RecordEnum, RecordHeader, SType, Schema,
    SymbolMappingMsg, TradeMsg, flags, rtype,
};
use serde_json::json;

use crate::support::command::*;
use crate::support::market::at;
use crate::support::shared;
use crate::support::tables::Trades;

const BILLION: f64 = 1e9;

fn nanos(seconds: f64) -> u64 {
    at(seconds).as_nanos() as u64
}

/// A live stream has no one schema.
fn encoded(schema: Option<Schema>, records: impl IntoIterator<Item = RecordEnum>) -> Vec<u8> {
    let metadata = Metadata::builder()
        .dataset("GLBX.MDP3")
        .schema(schema)
        .start(nanos(0.0))
        .stype_in(None)
        .stype_out(SType::InstrumentId)
        .build();
    let mut bytes = Vec::new();
    let mut encoder = DbnEncoder::new(&mut bytes, &metadata).unwrap();
    records.into_iter().for_each(|record| encoder.encode_record_ref((&record).into()).unwrap());
    bytes
}

fn mapping(id: u32, asked: &str, contract: &str) -> RecordEnum {
    let stype = if asked.contains(".c.") { SType::Continuous } else { SType::Parent };
    let message = SymbolMappingMsg::new(
        id,
        nanos(0.0),
        stype,
        asked,
        SType::RawSymbol,
        contract,
        0,
        u64::MAX,
    );
    message.unwrap().into()
}

fn trade(id: u32, seconds: f64, price: f64) -> RecordEnum {
    let hd = RecordHeader::new::<TradeMsg>(rtype::MBP_0, 1, id, nanos(seconds));
    let price = (price * BILLION) as i64;
    TradeMsg {
        hd,
        price,
        size: 1,
        action: b'T' as c_char,
        ts_recv: nanos(seconds),
        ..Default::default()
    }
    .into()
}

fn quote(publisher: u16, seconds: f64, [bid, ask]: [f64; 2], flags: u8) -> RecordEnum {
    let [bid_px, ask_px] = [bid, ask].map(|price| (price * BILLION) as i64);
    let message = Mbp1Msg {
        hd: RecordHeader::new::<Mbp1Msg>(rtype::MBP_1, publisher, 1, nanos(seconds)),
        action: b'A' as c_char,
        flags: FlagSet::new(flags),
        ts_recv: nanos(seconds),
        levels: [BidAskPair { bid_px, ask_px, ..Default::default() }],
        ..Default::default()
    };
    message.into()
}

fn bar(publisher: u16, prices: [i64; 4], volume: u64) -> RecordEnum {
    let hd = RecordHeader::new::<OhlcvMsg>(rtype::OHLCV_1M, publisher, 1, nanos(0.0));
    let [open, high, low, close] = prices.map(|price| price * BILLION as i64);
    OhlcvMsg { hd, open, high, low, close, volume }.into()
}

#[test]
fn a_saved_live_stream_has_its_trades_once_under_their_contracts_name() {
    let Some(path) = shared("captures/databento-live.dbn.zst") else { return };
    let found = run("inspect --json", &[&path], "").json();
    assert_eq!((&found["kind"], &found["rejected"]), (&json!("trades"), &json!({})));
    assert_eq!((&found["rows"], &found["symbols"]), (&json!(2), &json!(["ESZ4"])));
}

#[test]
fn a_roll_is_a_break_and_no_jump() {
    let mut trades = Trades::walk(20_000);
    trades.scale(15_000.., 1.02);
    let stream = |new_id: u32| {
        let mappings = [mapping(1, "ES.c.0", "ESH5"), mapping(2, "ES.c.0", "ESM5")];
        let id = |time| if time < 15_000.0 { 1 } else { new_id };
        let trades = trades.0.iter().map(|own| trade(id(own.time), own.time, own.price));
        replay(encoded(None, mappings.into_iter().chain(trades)), "--strict").events()
    };
    assert_ne!(of_type(&stream(1), "jump").count(), 0);
    let rolled = stream(2);
    assert!(rolled.iter().all(|event| event["symbol"] == "ES.c.0"));
    assert_eq!(of_type(&rolled, "jump").chain(of_type(&rolled, "burst")).count(), 0);
    let is_roll = |status: &&serde_json::Value| status["detail"].to_string().contains("roll");
    assert_eq!(of_type(&rolled, "status").filter(is_roll).count(), 1);
}

#[test]
fn a_quote_is_the_best_of_all_publishers_once_an_event_is_complete() {
    let records = [
        mapping(1, "A.FUT", "AH5"),
        quote(1, 0.0, [100.0, 102.0], flags::LAST),
        quote(1, 1.0, [90.0, 102.0], 0),
        quote(2, 2.0, [101.0, 104.0], flags::LAST),
        quote(1, 3.0, [50.0, 51.0], flags::LAST | flags::MAYBE_BAD_BOOK),
    ];
    let found =
        run("inspect - --json --price mid", &[], encoded(Some(Schema::Mbp1), records)).json();
    assert_eq!((&found["rows"], &found["last"]["price"]), (&json!(2), &json!(101.5)));
}

#[test]
fn the_bars_of_several_publishers_are_one_bar() {
    let records = [bar(1, [100, 103, 100, 101], 5), bar(2, [101, 102, 99, 102], 50)];
    let events = replay(encoded(Some(Schema::Ohlcv1M), records), "--strict --events bar").events();
    let prices: Vec<_> = events
        .iter()
        .map(|bar| ["open", "high", "low", "close"].map(|key| number(&bar[key])))
        .collect();
    assert_eq!(prices, [[101.0, 103.0, 99.0, 102.0]]);
}

#[test]
fn a_file_without_prices_or_cut_short_fails_and_a_damaged_one_never_crashes() {
    replay(encoded(Some(Schema::Definition), []), "").assert_fails(1, "definition");
    let trades = (0..10).map(|second| trade(1, second.into(), 100.0));
    let whole = encoded(None, [mapping(1, "ES.c.0", "ESH5")].into_iter().chain(trades));
    replay(&whole[..whole.len() - 5], "").assert_fails(1, "cut short");
    let mut random = fastrand::Rng::with_seed(15);
    for _ in 0..200 {
        let mut bytes = whole.clone();
        (0..3).for_each(|_| bytes[random.usize(3..whole.len())] = random.u8(..));
        let Outcome { code, stderr, .. } = run("inspect -", &[], bytes);
        assert!(matches!(code, Some(0 | 1)) && !stderr.contains("panicked"), "{code:?} {stderr}");
    }
}
