use rmpv::Value;

use super::frames::{Format, FrameReader, Kind};
use super::read_checkpoint;
use crate::monitor::{Need, Refit, RefitHost};
use crate::stored::Stored;

const CHECKPOINT: &[u8] = include_bytes!("../../tests/fixtures/format-1/checkpoint");

/// Adds a line for each map that has keys not seen before.
fn describe(name: &str, value: &Value, lines: &mut Vec<String>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| describe(name, item, lines)),
        Value::Map(entries) => {
            let keys: Vec<_> = entries.iter().map(|(key, _)| key.as_str().unwrap()).collect();
            let listed = format!(": {}", keys.join(" "));
            if !lines.iter().any(|line| line.ends_with(&listed)) {
                lines.push(format!("{name}{listed}"));
            }
            let parent = name.rsplit('.').next().unwrap();
            keys.iter()
                .zip(entries)
                .for_each(|(key, (_, value))| describe(&format!("{parent}.{key}"), value, lines));
        }
        _ => {}
    }
}

struct Idle;

impl RefitHost for Idle {
    fn submit(&mut self, _: Box<Refit>) {}

    fn collect(&mut self, _: Need) -> Option<Box<Refit>> {
        None
    }
}

#[test]
fn format_1_is_written_back_unchanged_and_as_documented() {
    let mut snapshot = read_checkpoint(CHECKPOINT, None).unwrap();
    let mut lines = Vec::new();
    let mut frames = FrameReader::new(CHECKPOINT, Format::Checkpoint).unwrap();
    while let Some(frame) = frames.next_frame().unwrap() {
        let payload = frame.payload().unwrap();
        let mut written = snapshot.contents.to_bytes();
        if let Some((_, symbol_id)) = payload.split_last_chunk().filter(|_| frame.is(Kind::Monitor))
        {
            written.clear();
            snapshot.monitors[u32::from_le_bytes(*symbol_id) as usize]
                .machine
                .snapshot(&mut Idle, &mut written);
            written.extend(symbol_id);
        }
        assert!(written == payload);
        let name = if frame.is(Kind::Monitor) { "monitor" } else { "contents" };
        describe(name, &rmpv::decode::read_value(&mut &written[..]).unwrap(), &mut lines);
    }
    assert!(
        include_str!("../../docs/formats.md").contains(&lines.join("\n")),
        "{}",
        lines.join("\n")
    );
}
