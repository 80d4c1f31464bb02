//! Replays whose events are stored, so that a change of behaviour is never an accident.

use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::command::*;

const FOLDER: &str = "tests/fixtures/pinned";
const REPLAYS: [(&str, &str); 4] = [
    ("sessions", "@trades.csv.gz --bar 5m --horizons 30m"),
    ("hours", "@trades.csv.gz --bar 15m --horizons 1h --hours 15:00-20:00 --model fiegarch"),
    ("quotes", "@quotes.csv.gz --bar 1s --horizons 5s,1m"),
    ("rolls", "@candles.csv.gz --warm-up @history.csv.gz --adjustments @adjustments.csv"),
];

#[test]
fn replays_give_the_stored_bytes_for_any_number_of_workers() {
    for (name, options) in REPLAYS {
        let file = format!("{name}.jsonl.gz");
        let stored = gunzip(&Path::new(FOLDER).join(&file));
        let options = options.replace('@', &format!("{FOLDER}/"));
        for workers in [1, 3] {
            let events =
                wavevol(&format!("replay {options} {ALL_EVENTS} --workers {workers}")).text();
            if events != stored {
                let actual = Path::new(env!("CARGO_TARGET_TMPDIR")).join(&file);
                let mut packed = GzEncoder::new(Vec::new(), Compression::best());
                packed.write_all(events.as_bytes()).unwrap();
                std::fs::write(&actual, packed.finish().unwrap()).unwrap();
                let difference = events.lines().zip(stored.lines()).find(|(new, old)| new != old);
                panic!("{name} has changed: {difference:#?}\nIf that is meant, store {actual:?}");
            }
        }
    }
}
