use rmpv::Value;

use super::frames::{Format, FrameReader, Kind};
use super::read_checkpoint;
use crate::state::{self, Persist, v1};

const FORMAT_1: &[u8] = include_bytes!("../../tests/fixtures/format-1/checkpoint");

fn value(bytes: &[u8]) -> Value {
    rmpv::decode::read_value(&mut &*bytes).unwrap()
}

#[test]
fn a_migrated_monitor_is_saved_as_it_was_loaded() {
    let snapshot = read_checkpoint(FORMAT_1).unwrap();
    let mut frames = FrameReader::new(FORMAT_1, Format::Checkpoint).unwrap();
    let all = std::iter::from_fn(|| frames.next_frame().unwrap());
    let monitors: Vec<_> = all.filter(|frame| frame.is(Kind::Monitor)).collect();
    assert_eq!(monitors.len(), snapshot.monitors.len());
    for frame in monitors {
        let copy = v1::read_monitor(&frame.payload().unwrap()).unwrap();
        let mut now = snapshot.monitors[copy.symbol_id as usize].machine.save();
        // Loading supplies what that format lacks.
        assert!(now.forecaster.days.take().is_some());
        now.forecaster.horizons.iter_mut().for_each(|horizon| horizon.learned_head = 0);
        let (mut loaded, mut saved) = (Vec::new(), Vec::new());
        state::encode(&copy.monitor, &mut loaded);
        state::encode(&now, &mut saved);
        assert!(value(&loaded) == value(&saved));
    }
}
