//! A snapshot as frames. A checkpoint is one, and each segment of a recording begins with one.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};

use super::frames::{Format, FrameReader, FrameWriter, Kind, ReadError};
use crate::engine::{Contents, SavedMonitor, Snapshot};
use crate::monitor::Machine;
use crate::portfolio::PortfolioStage;
use crate::runtime::PendingSnapshot;
use crate::state::{self, Persist, v1, v2};

/// The portfolio stage is cut into frames of this size, since it may pass the limit of one.
const STAGE_PIECE: usize = 16 << 20;

/// `between` is called after each monitor, and now and then while one is awaited.
pub(super) fn write(
    snapshot: &PendingSnapshot,
    frames: &mut FrameWriter<impl Write>,
    mut between: impl FnMut(),
) -> io::Result<()> {
    frames.write(Kind::Contents, &state::to_bytes(&snapshot.contents))?;
    let mut payload = Vec::new();
    snapshot.for_each_monitor(|copy| {
        if let Some(copy) = copy {
            payload.clear();
            state::encode(&copy, &mut payload);
            frames.write(Kind::Monitor, &payload)?;
        }
        between();
        Ok(())
    })?;
    let Some(stage) = snapshot.portfolios(&mut between)? else { return Ok(()) };
    payload.clear();
    state::encode(&stage, &mut payload);
    for piece in payload.chunks(STAGE_PIECE).chain([&[][..]]) {
        frames.write(Kind::Portfolios, piece)?;
        between();
    }
    Ok(())
}

fn expect(kinds: &[Kind], frames: &mut FrameReader<impl Read>) -> Result<Vec<u8>, ReadError> {
    match frames.next_frame()?.ok_or(ReadError::Torn)? {
        frame if kinds.iter().any(|&kind| frame.is(kind)) => frame.payload(),
        _ => Err(ReadError::Damaged("its frames are out of order".into())),
    }
}

pub(super) fn read_contents(frames: &mut FrameReader<impl Read>) -> Result<Contents, ReadError> {
    let payload = expect(&[Kind::Contents], frames)?;
    Ok(Contents::restore(match frames.version {
        ..=1 => v1::read_contents(&payload)?,
        _ => state::decode(&mut &payload[..])?,
    })?)
}

fn read_monitor(frames: &mut FrameReader<impl Read>) -> Result<v2::MonitorCopy, ReadError> {
    let payload = expect(&[Kind::Monitor, Kind::FuzzyMonitor], frames)?;
    Ok(match frames.version {
        ..=1 => v1::read_monitor(&payload)?,
        _ => state::decode(&mut &payload[..])?,
    })
}

fn read_stage(frames: &mut FrameReader<impl Read>) -> Result<Box<PortfolioStage>, ReadError> {
    let mut payload = Vec::new();
    loop {
        match expect(&[Kind::Portfolios], frames)? {
            piece if piece.is_empty() => return Ok(state::read(&mut &payload[..])?),
            piece => payload.extend(piece),
        }
    }
}

pub(super) fn read(frames: &mut FrameReader<impl Read>) -> Result<Snapshot, ReadError> {
    let contents = read_contents(frames)?;
    let mut monitors = BTreeMap::new();
    for _ in contents.listings.iter() {
        let v2::MonitorCopy { symbol_id, position, monitor, samples } = read_monitor(frames)?;
        let listing = contents.listings.get(symbol_id);
        let symbol = &listing.ok_or(ReadError::Damaged("a monitor has no symbol".into()))?.symbol;
        let restored = Machine::restore(symbol.clone(), contents.settings.of(symbol), *monitor);
        let machine = restored.map_err(|error| error.under(symbol.as_str()))?;
        let samples = Persist::restore(samples)?;
        if monitors.insert(symbol_id, SavedMonitor { machine, position, samples }).is_some() {
            return Err(ReadError::Damaged("a monitor is missing".into()));
        }
    }
    let monitors = monitors.into_values().collect();
    let portfolios =
        contents.settings.portfolios.as_ref().map(|_| read_stage(frames)).transpose()?;
    Ok(Snapshot { contents, monitors, portfolios })
}

pub(crate) fn write_checkpoint(snapshot: &PendingSnapshot, out: impl Write) -> io::Result<()> {
    write(snapshot, &mut FrameWriter::new(out, Format::Checkpoint)?, || {})
}

pub(crate) fn read_checkpoint(input: impl Read) -> Result<Snapshot, ReadError> {
    let mut frames = FrameReader::new(input, Format::Checkpoint)?;
    let snapshot = read(&mut frames)?;
    frames
        .next_frame()?
        .map_or(Ok(snapshot), |_| Err(ReadError::Damaged("it goes on after its end".into())))
}
