//! Each parser as a function of any bytes, which must not panic. See `tools/fuzz`.

use std::io::Write;

use crate::engine::{Contents, Entry, Record};
use crate::feed::decode::{Decode, Decoder, Options, StampParser};
use crate::feed::venue::{SampleDecoder, fix};
use crate::feed::{Budget, Opened, Origin};
use crate::market::{Event, Observation, Span, Symbol, Tick, Timestamp, Venue};
use crate::monitor::{Machine, Monitor};
use crate::settings::{Settings, WeeklyHours};
use crate::state::{self, v1, v2};
use crate::store;
use crate::wire::Received;

/// A parser's name, the function that drives it, and inputs to start from.
pub type Target = (&'static str, fn(&[u8]), fn() -> Vec<Vec<u8>>);

/// Every target.
pub const TARGETS: [Target; 7] = [
    ("files", file, || texts(FILES)),
    ("times", time, || texts(TIMES)),
    ("frames", frame, || {
        let trades =
            Venue::ALL.iter().map(|&venue| SampleDecoder::new(venue, true).trade().1.into());
        trades.chain(texts(CONTROL_FRAMES)).collect()
    }),
    ("databento", databento, || vec![SampleDecoder::dbn_session()]),
    ("fix", fix, || {
        texts(&[
            "35=W|34=1|52=20260106-00:00:00|55=A|268=2|269=0|270=1|278=b|269=2|270=7|273=23:59:59|\n35=X|34=2|52=20260106-00:00:01|268=1|279=2|278=b|\n35=2|34=3|7=1|",
            "35=A|34=1|108=30|\n35=Y|34=2|262=1|281=8|\n35=X|34=3|262=2|268=2|279=0|269=0|48=7|290=1|270=2|279=3|269=1|1023=2|280=b|\n35=j|34=4|379=3|380=2|\n35=5|34=5|1409=5|",
        ])
    }),
    ("checkpoints", checkpoint, || {
        vec![small_monitor(), store::payloads(CHECKPOINT).remove(0), CHECKPOINT[..600].into()]
    }),
    ("recordings", recording, || vec![small_journal(), RECORDING[..2000].into()]),
];

const CHECKPOINT: &[u8] = include_bytes!("../tests/fixtures/format-1/checkpoint");
const RECORDING: &[u8] = include_bytes!("../tests/fixtures/format-1/recording/00000001.wvr");
const WARM_MINUTES: i64 = 300;
const FILES: &[&str] = &[
    "time,symbol,price,size\n2024-01-02T03:04:05.678Z,A,100.25,3\n2024-01-02T03:05:06.5Z,A,100.5,1\n2024-01-02T03:09:06Z,B,1e2,1\n",
    "Title\nDate;Time;\"Bid\";Ask\r\n13.01.2024;03:04;1,25;1,5\r\n13.01.2024;03:03;1,25;1,75\r\n",
    "1700000000,1.5,2,1,1.75,10,3\n1700000060,1.75,2,1,1.5,10,3\n",
    "{\"time\":1700000000123,\"symbol\":\"A\",\"bid\":\"1\",\"ask\":2,\"more\":[{}]}\n",
];
const CONTROL_FRAMES: &[&str] = &[
    r#"[{"ev":"status","status":"error","message":"not authorized"},{"ev":"Q","sym":"A","c":1,"i":[1],"bp":1,"ap":2,"t":1767625200123}]"#,
    r#"[{"T":"error","code":405,"msg":"symbol limit exceeded"},{"T":"subscription","trades":["A"]}]"#,
];
const TIMES: &[&str] = &[
    "2024-01-02T03:04:05.123456789+01:00",
    "04.09.2023 01:00:05.962 GMT+0300",
    "20200101 170000065",
    "1700000000.5",
    "1/13/2024 1:04 PM",
    "1h30m",
    "sun-thu 18:00-17:00",
];

/// Whether the panic that is under way is one of another crate's decoder, and becomes an error.
pub fn is_guarded() -> bool {
    crate::feed::is_guarded()
}

fn texts(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|&text| text.into()).collect()
}

fn symbol() -> Symbol {
    Symbol::new("A").expect("the name is valid")
}

fn settings() -> Settings {
    Settings::builder().window(512).build().expect("the settings are valid")
}

/// Whatever a parser lets through must not harm a monitor either.
fn check(event: Event) {
    if let crate::Payload::Forecast(forecast) = &event.payload {
        assert!(
            forecast
                .horizons()
                .iter()
                .all(|each| each.volatility.is_finite() && each.variance > 0.0),
            "{event:?}"
        );
    }
}

fn file(bytes: &[u8]) {
    let mut decoder = Decoder::new(0, Options { header_is_optional: true, ..Options::default() });
    decoder.begin_message(bytes);
    while decoder.decode(true).is_ok_and(|batch| !batch.is_empty()) {}

    let mut file = tempfile::NamedTempFile::new().expect("there is room for a file");
    file.write_all(bytes).expect("there is room for a file");
    // A monitor takes far longer to build than a file to read, so only some inputs get one.
    let mut monitor = bytes.len().is_multiple_of(32).then(|| Monitor::new(symbol(), &settings()));
    let mut pass = |record: Record| {
        if let Some(monitor) = &mut monitor {
            let _ = match record.observation {
                Observation::Tick(tick) => monitor.handle_tick(tick, check),
                Observation::Candle(candle) => monitor.handle_candle(candle, check),
            };
        }
    };
    for origin in Origin::expand(file.path()).into_iter().flatten() {
        let batches = Opened::open(&origin, 0, &Options::default(), &Budget::default())
            .map(|opened| opened.batches);
        let records =
            batches.into_iter().flatten().map_while(Result::ok).flat_map(|batch| batch.records);
        records.for_each(&mut pass);
    }
    monitor.into_iter().for_each(|monitor| monitor.finish(check));
}

fn time(bytes: &[u8]) {
    let zone = crate::market::time_zone("America/New_York").ok();
    let mut stamps = StampParser::new(&Options { zone, ..Options::default() });
    for text in String::from_utf8_lossy(bytes).lines() {
        let _ = (
            stamps.parse(text).map(|time| time.to_string()),
            text.parse::<Span>(),
            text.parse::<WeeklyHours>(),
        );
    }
}

fn frame(bytes: &[u8]) {
    Venue::ALL.iter().for_each(|&venue| _ = SampleDecoder::new(venue, true).decode(bytes));
    drop(Received::decode(bytes).map(Received::into_event));
}

/// The bytes come in pieces, as they do from a socket.
fn databento(bytes: &[u8]) {
    for with_quotes in [false, true] {
        let mut decoder = SampleDecoder::new(Venue::Databento, with_quotes);
        bytes.chunks(1 + bytes.len() % 200).for_each(|piece| _ = decoder.decode(piece));
    }
}

/// Each line is the body of a message. Its length and checksum are made right, to get past them.
fn fix(bytes: &[u8]) {
    drop(fix::find_message(bytes));
    let mut decoder = SampleDecoder::new(Venue::Fix, true);
    for body in String::from_utf8_lossy(bytes).lines() {
        let field = |field: &str| {
            let (tag, value) = field.split_once('=')?;
            Some((tag.parse().ok()?, value.into()))
        };
        decoder.decode(fix::compose("FIX.4.4", body.split('|').filter_map(field)).as_bytes());
    }
}

fn trade(monitor: &mut Monitor, minutes: std::ops::Range<i64>) {
    for step in 3 * minutes.start..3 * minutes.end {
        let time = Timestamp::from_nanos(0) + Span::SECOND.times(1_700_000_000 + 20 * step);
        let _ = monitor
            .handle_tick(Tick::trade(time, 100.0 + 0.01 * (step * step % 7) as f64, 1.0), drop);
    }
}

fn small_monitor() -> Vec<u8> {
    let mut monitor = Monitor::new(symbol(), &settings());
    trade(&mut monitor, 0..WARM_MINUTES);
    let mut bytes = Vec::new();
    state::encode(&monitor.drive(drop, |machine, host| machine.snapshot(host)), &mut bytes);
    bytes
}

/// The bytes are tried as a whole file, and as what lies under a checksum that is right.
fn checkpoint(bytes: &[u8]) {
    drop((store::read_checkpoint(bytes), state::read::<Contents>(&mut &*bytes)));
    drop((v1::read_contents(bytes), v1::read_monitor(bytes)));
    let monitor = state::decode::<v2::Monitor>(&mut &*bytes);
    if let Ok(machine) =
        monitor.and_then(|monitor| Machine::restore(symbol(), &settings(), monitor))
    {
        let mut monitor = Monitor::new(symbol(), &settings());
        monitor.drive(drop, |own, _| *own = *machine);
        trade(&mut monitor, WARM_MINUTES..WARM_MINUTES + 5);
    }
}

fn small_journal() -> Vec<u8> {
    let blocks = store::payloads(RECORDING).pop().unwrap_or_default();
    let mut bytes = Vec::new();
    let mut before = Timestamp::from_nanos(0);
    let entries = Entry::unpack_all(&blocks[8..]).unwrap_or_default().into_iter().take(40);
    entries
        .chain([Entry::Settings(Default::default())])
        .for_each(|entry| entry.pack(&mut before, &mut bytes));
    bytes
}

fn recording(bytes: &[u8]) {
    drop((store::payloads(bytes), Entry::unpack_all(bytes)));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    use super::TARGETS;
    use crate::testing::seeded;

    #[test]
    fn damaged_input_never_panics() {
        for (name, target, seeds) in TARGETS {
            let byte = prop_oneof![any::<u8>(), select(b"0123456789\"[]{}:,;.-e|=\n".to_vec())];
            let edits =
                prop::collection::vec((any::<Index>(), prop::collection::vec(byte, 0..3)), 0..5);
            let outcome = proptest::test_runner::TestRunner::new(seeded(600)).run(
                &(select(seeds()), edits),
                |(mut bytes, edits)| {
                    for (place, new) in edits {
                        let at = place.index(bytes.len() + 1);
                        bytes.splice(at..bytes.len().min(at + 1), new);
                    }
                    target(&bytes);
                    Ok(())
                },
            );
            assert!(outcome.is_ok(), "{name}: {outcome:.2000?}");
        }
    }
}
