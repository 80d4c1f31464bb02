//! A snapshot as frames. A checkpoint is one, and each segment of a recording begins with one.

use std::io::{self, Read, Write};
use std::sync::Arc;

use super::frames::{Format, FrameReader, FrameWriter, Kind, ReadError};
use crate::engine::{Contents, SavedMonitor, Snapshot};
use crate::monitor::Machine;
use crate::runtime::PendingSnapshot;
use crate::settings::SettingsBySymbol;
use crate::stored::Stored;

/// `between` is called after each monitor, and now and then while one is awaited.
pub(super) fn write(
    snapshot: &PendingSnapshot,
    frames: &mut FrameWriter<impl Write>,
    mut between: impl FnMut(),
) -> io::Result<()> {
    frames.write(Kind::Contents, &snapshot.contents.to_bytes())?;
    snapshot.for_each_monitor(|copy| {
        if let Some(copy) = copy {
            copy.position.iter().for_each(|position| position.save(&mut copy.bytes));
            copy.bytes.extend(copy.symbol_id.to_le_bytes());
            let is_fuzzy_segment = copy.position.is_some() && frames.format == Format::Recording;
            let kind = if is_fuzzy_segment { Kind::FuzzyMonitor } else { Kind::Monitor };
            frames.write(kind, &copy.bytes)?;
        }
        between();
        Ok(())
    })
}

fn expect(kinds: &[Kind], frames: &mut FrameReader<impl Read>) -> Result<Vec<u8>, ReadError> {
    match frames.next_frame()?.ok_or(ReadError::Torn)? {
        frame if kinds.iter().any(|&kind| frame.is(kind)) => frame.payload(),
        _ => Err(ReadError::Damaged("its frames are out of order".into())),
    }
}

pub(super) fn read_contents(frames: &mut FrameReader<impl Read>) -> Result<Contents, ReadError> {
    Ok(Contents::read(&mut &expect(&[Kind::Contents], frames)?[..])?)
}

/// `tail_index` decides whether the monitors estimate it from now on; none leaves that as it was.
pub(super) fn read(
    frames: &mut FrameReader<impl Read>,
    tail_index: Option<bool>,
) -> Result<Snapshot, ReadError> {
    let mut contents = read_contents(frames)?;
    if let Some(wanted) = tail_index {
        let SettingsBySymbol { common, by_symbol } = Arc::make_mut(&mut contents.settings);
        by_symbol.values_mut().chain([common]).for_each(|settings| settings.tail_index = wanted);
    }
    let mut monitors: Vec<_> = contents.listings.iter().map(|_| None).collect();
    for _ in &contents.listings {
        let payload = expect(&[Kind::Monitor, Kind::FuzzyMonitor], frames)?;
        let numbered = payload
            .split_last_chunk()
            .map(|(bytes, symbol_id)| (u32::from_le_bytes(*symbol_id) as usize, bytes));
        let (symbol_id, mut bytes) = numbered
            .filter(|&(symbol_id, _)| symbol_id < monitors.len())
            .ok_or(ReadError::Damaged("a monitor has no symbol".into()))?;
        let symbol = &contents.listings[symbol_id].symbol;
        let restored = Machine::restore(symbol.clone(), contents.settings.of(symbol), &mut bytes);
        let machine = restored.map_err(|error| error.under(symbol.as_str()))?;
        let position = (!bytes.is_empty()).then(|| u64::read(&mut bytes)).transpose()?;
        monitors[symbol_id] = Some(SavedMonitor { machine, position });
    }
    let monitors = monitors
        .into_iter()
        .collect::<Option<_>>()
        .ok_or(ReadError::Damaged("a monitor is missing".into()))?;
    Ok(Snapshot { contents, monitors })
}

pub(crate) fn write_checkpoint(snapshot: &PendingSnapshot, out: impl Write) -> io::Result<()> {
    write(snapshot, &mut FrameWriter::new(out, Format::Checkpoint)?, || {})
}

pub(crate) fn read_checkpoint(
    input: impl Read,
    tail_index: Option<bool>,
) -> Result<Snapshot, ReadError> {
    let mut frames = FrameReader::new(input, Format::Checkpoint)?;
    let snapshot = read(&mut frames, tail_index)?;
    frames
        .next_frame()?
        .map_or(Ok(snapshot), |_| Err(ReadError::Damaged("it goes on after its end".into())))
}
