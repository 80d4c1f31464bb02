//! A snapshot as frames. A checkpoint is one, and each segment of a recording begins with one.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};

use super::frames::{Format, FrameReader, FrameWriter, Kind, ReadError};
use crate::engine::{Contents, SavedMonitor, Snapshot};
use crate::monitor::Machine;
use crate::portfolio::PortfolioStage;
#[cfg(feature = "cli")]
use crate::runtime::PendingSnapshot;
use crate::state::{self, Persist, v1, v2};

/// The portfolio stage is cut into frames of this size, since it may pass the limit of one.
const STAGE_PIECE: usize = 16 << 20;

/// Takes the monitors, and then the portfolio stage if the settings have portfolios.
pub(crate) struct SnapshotWriter<'a, W> {
    frames: &'a mut FrameWriter<W>,
    payload: Vec<u8>,
}

impl<'a, W: Write> SnapshotWriter<'a, W> {
    fn begin(frames: &'a mut FrameWriter<W>, contents: &Contents) -> io::Result<Self> {
        frames.write(Kind::Contents, &state::to_bytes(contents))?;
        Ok(Self { frames, payload: Vec::new() })
    }

    pub(crate) fn checkpoint(
        out: W,
        contents: &Contents,
        fill: impl FnOnce(&mut SnapshotWriter<W>) -> io::Result<()>,
    ) -> io::Result<()> {
        fill(&mut SnapshotWriter::begin(&mut FrameWriter::new(out, Format::Checkpoint)?, contents)?)
    }

    pub(crate) fn monitor(&mut self, copy: &v2::MonitorCopy) -> io::Result<()> {
        self.payload.clear();
        state::encode(copy, &mut self.payload);
        self.frames.write(Kind::Monitor, &self.payload)
    }

    /// `between` is called after each frame.
    pub(crate) fn portfolios(
        &mut self,
        stage: &v2::PortfolioStage,
        mut between: impl FnMut(),
    ) -> io::Result<()> {
        self.payload.clear();
        state::encode(stage, &mut self.payload);
        for piece in self.payload.chunks(STAGE_PIECE).chain([&[][..]]) {
            self.frames.write(Kind::Portfolios, piece)?;
            between();
        }
        Ok(())
    }
}

/// `between` is called after each monitor, and now and then while one is awaited.
#[cfg(feature = "cli")]
pub(super) fn write(
    snapshot: &PendingSnapshot,
    frames: &mut FrameWriter<impl Write>,
    mut between: impl FnMut(),
) -> io::Result<()> {
    let mut writer = SnapshotWriter::begin(frames, &snapshot.contents)?;
    snapshot.for_each_monitor(|copy| {
        copy.map_or(Ok(()), |copy| writer.monitor(&copy))?;
        between();
        Ok(())
    })?;
    snapshot.portfolios(&mut between)?.map_or(Ok(()), |stage| writer.portfolios(&stage, between))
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

#[cfg(feature = "cli")]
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
