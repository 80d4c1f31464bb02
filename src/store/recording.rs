//! Reads a recording back, as the messages that make a pipeline repeat it.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::frames::{Format, FrameReader, Kind, ReadError};
use super::snapshot;
use crate::market::Timestamp;
use crate::pipeline::{Contents, Entry, LateRefits, Message};
use crate::stored::Stored;

pub(super) const ENDING: &str = "wvr";

type Frames = FrameReader<BufReader<File>>;
type Messages = Box<dyn Iterator<Item = anyhow::Result<Message>> + Send>;

/// The segments of a folder with their numbers, oldest first.
pub(super) fn segments(folder: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let numbered = |path: PathBuf| {
        let name = path.file_name()?.to_str()?.strip_suffix(ENDING)?;
        Some((name.split(['-', '.']).next()?.parse().ok()?, path))
    };
    let mut found: Vec<_> =
        std::fs::read_dir(folder)?.filter_map(|entry| numbered(entry.ok()?.path())).collect();
    found.sort();
    Ok(found)
}

#[derive(Debug, Clone)]
pub(crate) struct Recording {
    segments: Vec<PathBuf>,
}

fn open(path: &Path) -> Result<Frames, ReadError> {
    FrameReader::new(BufReader::with_capacity(1 << 16, File::open(path)?), Format::Recording)
}

fn contents(path: &Path) -> Result<Contents, ReadError> {
    snapshot::read_contents(&mut open(path)?)
}

/// A refit is known to be late only after the ticks that it was late for, so these are read first.
fn late_refits(path: &Path) -> Result<LateRefits, ReadError> {
    let mut frames = open(path)?;
    let mut late = LateRefits::default();
    while let Ok(Some(frame)) = frames.next_frame() {
        if frame.is(Kind::LateRefit) {
            late.extend(Vec::read(&mut &frame.payload()?[..])?);
        }
    }
    Ok(late)
}

/// The next block of entries, with the position of its first.
fn next_block(frames: &mut Frames) -> Result<Option<(u64, Vec<Entry>)>, ReadError> {
    while let Some(frame) = frames.next_frame()? {
        if frame.is(Kind::Entries) {
            let payload = frame.payload()?;
            let (position, block) =
                payload.split_first_chunk().ok_or(ReadError::Damaged("a block is empty".into()))?;
            return Ok(Some((u64::from_le_bytes(*position), Entry::unpack_all(block)?)));
        }
    }
    Ok(None)
}

/// A segment's messages: its snapshot, unless the state at `resume_at` is at hand, and its entries.
fn play(
    path: PathBuf,
    resume_at: Option<u64>,
    tail_index: Option<bool>,
) -> impl Iterator<Item = Result<Message, (PathBuf, ReadError)>> {
    let begin = || {
        let late = late_refits(&path)?;
        let mut frames = open(&path)?;
        let restore =
            resume_at.is_none().then(|| snapshot::read(&mut frames, tail_index)).transpose()?;
        Ok((
            restore.map(|snapshot| Message::Restore(snapshot.into())),
            Message::Reenact(Some(late)),
            frames,
        ))
    };
    let (opening, mut frames) = match begin() {
        Ok((restore, reenact, frames)) => {
            (restore.into_iter().chain([reenact]).map(Ok).collect(), Some(frames))
        }
        Err(error) => (vec![Err(error)], None),
    };
    let blocks = std::iter::from_fn(move || {
        let block = next_block(frames.as_mut()?).inspect_err(|_| frames = None).transpose()?;
        Some(block.map(|(position, mut entries)| {
            entries.drain(
                ..(resume_at.unwrap_or(0).saturating_sub(position) as usize).min(entries.len()),
            );
            Message::Entries(entries)
        }))
    });
    opening
        .into_iter()
        .chain(blocks)
        .map(move |message| message.map_err(|error| (path.clone(), error)))
}

impl Recording {
    /// None if the path is neither a segment nor a folder that holds some.
    pub(crate) fn at(path: &Path) -> Option<Self> {
        let is_segment = path.is_file() && path.extension().is_some_and(|ending| ending == ENDING);
        let segments: Vec<_> = if is_segment {
            vec![path.into()]
        } else {
            segments(path).ok()?.into_iter().map(|found| found.1).collect()
        };
        (!segments.is_empty()).then_some(Self { segments })
    }

    /// What the first readable segment begins with.
    pub(crate) fn first_contents(&self) -> anyhow::Result<Contents> {
        let read = |path: &PathBuf| {
            contents(path).with_context(|| format!("cannot read {}", path.display()))
        };
        self.segments
            .iter()
            .find_map(|path| read(path).ok())
            .map_or_else(|| read(&self.segments[0]), Ok)
    }

    /// Everything from the last segment whose monitors had not reached `from`.
    ///
    /// A torn tail is what a crash leaves, and only noted. Damage fails the replay at its end.
    pub(crate) fn replay(mut self, from: Timestamp, tail_index: Option<bool>) -> Messages {
        let is_before = |path: &PathBuf| {
            let snapshot = open(path).and_then(|mut frames| snapshot::read(&mut frames, None));
            snapshot
                .is_ok_and(|snapshot| snapshot.monitors.iter().all(|monitor| monitor.now() < from))
        };
        if from > Timestamp::MIN {
            let passed = self.segments.partition_point(is_before);
            self.segments.drain(..passed.saturating_sub(1));
        }
        let mut all = self.segments.into_iter().flat_map(move |path| play(path, None, tail_index));
        let mut damage = None;
        Box::new(std::iter::from_fn(move || {
            for message in all.by_ref() {
                match message {
                    Ok(message) => return Some(Ok(message)),
                    Err((path, ReadError::Torn)) => tracing::warn!(
                        "{} ends early, as after a crash; read up to there",
                        path.display()
                    ),
                    Err((path, error)) => {
                        tracing::error!("cannot read the rest of {}: {error}", path.display());
                        damage = Some(anyhow::anyhow!("part of the recording could not be read"));
                    }
                }
            }
            damage.take().map(Err)
        }))
    }

    /// What was recorded after a checkpoint was `taken` at `position`. With no checkpoint, the
    /// last segment stands in for one.
    pub(crate) fn since(self, checkpoint: Option<(Timestamp, u64)>, tail_index: bool) -> Messages {
        let readable: Vec<_> = self
            .segments
            .into_iter()
            .filter_map(|path| Some((contents(&path).ok()?, path)))
            .collect();
        let taken = checkpoint.map_or(Timestamp::MAX, |(taken, _)| taken);
        let holding = readable.iter().rposition(|(contents, _)| contents.taken <= taken);
        let each = move |(index, (contents, path)): (usize, (Contents, PathBuf))| {
            let resume_at =
                checkpoint.filter(|_| Some(index) == holding).map(|(_, position)| position);
            // A segment that began later in the journal is not the one that the checkpoint is from.
            let is_related = resume_at.is_none_or(|position| contents.position <= position);
            is_related.then(|| play(path, resume_at, Some(tail_index))).into_iter().flatten()
        };
        Box::new(
            readable.into_iter().enumerate().skip(holding.unwrap_or(0)).flat_map(each).filter_map(
                |message| {
                    let note = |(path, error): &(PathBuf, ReadError)| {
                        tracing::warn!("recovered {} as far as it goes; {error}", path.display())
                    };
                    message.inspect_err(note).ok().map(Ok)
                },
            ),
        )
    }
}
