//! Each venue's decoder, beside a general JSON parser.

use std::hint::black_box;
use std::time::Instant;

use anyhow::ensure;
use serde::Serialize;
use serde_json::Value;

use crate::feed::venue::SampleDecoder;
use crate::market::Venue;

const FRAMES: u32 = 50_000;
const ROUNDS: usize = 5;

/// The round whose ratio is the median. Times are nanoseconds a frame.
#[derive(Debug, Serialize)]
pub(crate) struct Decoding {
    pub(crate) venue: &'static str,
    pub(crate) ours: f64,
    pub(crate) value: f64,
    pub(crate) ratio: f64,
}

fn nanos_each<T>(mut work: impl FnMut() -> T) -> f64 {
    let began = Instant::now();
    (0..FRAMES).for_each(|_| drop(black_box(work())));
    began.elapsed().as_nanos() as f64 / f64::from(FRAMES)
}

pub(crate) fn run() -> anyhow::Result<Vec<Decoding>> {
    let mut all = Vec::new();
    for &venue in Venue::ALL {
        let mut decoder = SampleDecoder::new(venue, false);
        let (frame, json) = decoder.trade();
        if frame.is_empty() {
            continue;
        }
        let venue = venue.name();
        decoder.decode(&decoder.opening());
        ensure!(decoder.decode(&frame) > 0.0, "{venue} found no trade in its sample");
        let mut rounds: [_; ROUNDS] = std::array::from_fn(|_| {
            let ours = nanos_each(|| decoder.decode(black_box(&frame)));
            let value = nanos_each(|| serde_json::from_slice::<Value>(black_box(json.as_bytes())));
            Decoding { venue, ours, value, ratio: value / ours }
        });
        rounds.sort_by(|a, b| a.ratio.total_cmp(&b.ratio));
        all.extend(rounds.into_iter().nth(ROUNDS / 2));
    }
    Ok(all)
}
