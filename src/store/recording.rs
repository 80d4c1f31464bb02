//! Reads a recording back, as the messages that make a pipeline repeat it.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::folder::numbered_files;
use super::frames::{Format, FrameReader, Kind, ReadError};
use super::snapshot;
use crate::engine::{ConnectionId, Contents, Entry, EventRun, Imported, LateRefits, Snapshot};
use crate::market::Timestamp;
#[cfg(feature = "cli")]
use crate::runtime::Message;
use crate::state::{self, MODEL_REVISION};

pub(super) const ENDING: &str = "wvr";

type Frames = FrameReader<BufReader<File>>;
#[cfg(feature = "cli")]
type Messages = Box<dyn Iterator<Item = anyhow::Result<Message>> + Send>;

/// The segments of a folder with their numbers, oldest first.
pub(super) fn segments(folder: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    numbered_files(folder, ENDING)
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

/// What must be known before a segment's entries are played, but is written after them.
#[derive(Default)]
struct Lookahead {
    late_refits: LateRefits,
    has_event_order: bool,
}

fn look_ahead(path: &Path) -> Result<Lookahead, ReadError> {
    let mut frames = open(path)?;
    let mut found = Lookahead::default();
    while let Ok(Some(frame)) = frames.next_frame() {
        found.has_event_order |= frame.is(Kind::EventOrder);
        if frame.is(Kind::LateRefit) {
            found.late_refits.extend(state::read::<Vec<_>>(&mut &frame.payload()?[..])?);
        }
    }
    Ok(found)
}

enum Played {
    Restore(Box<Snapshot>),
    LateRefits(LateRefits),
    Order(Vec<EventRun>),
    Entries(Vec<Entry>),
}

#[cfg(feature = "cli")]
impl From<Played> for Message {
    fn from(part: Played) -> Self {
        match part {
            Played::Restore(snapshot) => Self::Restore(snapshot),
            Played::LateRefits(late) => Self::ReplayLateRefits(late),
            Played::Order(runs) => Self::ReplayOrder(runs),
            Played::Entries(entries) => Self::Entries(entries),
        }
    }
}

/// Plays segments one after another.
struct Player {
    /// Each with the position from which to play it, if the state there is at hand.
    segments: std::vec::IntoIter<(PathBuf, Option<u64>)>,
    queued: VecDeque<Played>,
    current: Option<(PathBuf, Frames)>,
    /// Of the entry after those that the monitors have had.
    position: Option<u64>,
    /// Of the last segment.
    revision: u32,
}

impl Player {
    fn new(segments: Vec<(PathBuf, Option<u64>)>) -> Self {
        let segments = segments.into_iter();
        Self {
            segments,
            queued: VecDeque::new(),
            current: None,
            position: None,
            revision: MODEL_REVISION,
        }
    }

    fn begin(&mut self, path: &Path, resume_at: Option<u64>) -> Result<Frames, ReadError> {
        let Lookahead { late_refits, has_event_order } = look_ahead(path)?;
        let mut frames = open(path)?;
        if resume_at.is_some() {
            self.note_revision(snapshot::read_contents(&mut frames)?.revision);
            self.position = resume_at;
        } else {
            let snapshot = snapshot::read(&mut frames)?;
            self.note_revision(snapshot.contents.revision);
            let start = Some(snapshot.contents.position);
            // A fuzzy snapshot is ahead of the segment's start, and would skip some events.
            if std::mem::replace(&mut self.position, start) != start || !snapshot.is_fuzzy() {
                self.queued.push_back(Played::Restore(snapshot.into()));
            }
        }
        self.queued.push_back(Played::LateRefits(late_refits));
        self.queued.extend(has_event_order.then(|| Played::Order(Vec::new())));
        Ok(frames)
    }

    fn note_revision(&mut self, revision: u32) {
        if std::mem::replace(&mut self.revision, revision) != revision && revision != MODEL_REVISION
        {
            tracing::warn!(
                "the recording was made with model revision {revision}, and this release has revision {MODEL_REVISION}; its events may differ from those that were published"
            );
        }
    }

    fn next_message(&mut self, frames: &mut Frames) -> Result<Option<Played>, ReadError> {
        let mut order = None;
        while let Some(frame) = frames.next_frame()? {
            if frame.is(Kind::EventOrder) {
                order = Some(state::read(&mut &frame.payload()?[..])?);
            } else if frame.is(Kind::Entries) {
                let entries = self.unplayed_entries(&frame.payload()?)?;
                self.queued.extend(order.map(Played::Order));
                return Ok(Some(Played::Entries(entries)));
            }
        }
        Ok(None)
    }

    fn unplayed_entries(&mut self, payload: &[u8]) -> Result<Vec<Entry>, ReadError> {
        let (first, block) =
            payload.split_first_chunk().ok_or(ReadError::Damaged("a block is empty".into()))?;
        let first = u64::from_le_bytes(*first);
        let mut entries = Entry::unpack_all(block)?;
        let end = first.saturating_add(entries.len() as u64);
        let position = self.position.unwrap_or(first);
        entries.drain(..(position.min(end).saturating_sub(first)) as usize);
        self.position = Some(position.max(end));
        Ok(entries)
    }
}

impl Iterator for Player {
    type Item = Result<Played, (PathBuf, ReadError)>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(message) = self.queued.pop_front() {
                return Some(Ok(message));
            }
            let Some((path, mut frames)) = self.current.take() else {
                let (path, resume_at) = self.segments.next()?;
                match self.begin(&path, resume_at) {
                    Ok(frames) => self.current = Some((path, frames)),
                    Err(error) => return Some(Err((path, error))),
                }
                continue;
            };
            match self.next_message(&mut frames) {
                Ok(Some(message)) => {
                    self.current = Some((path, frames));
                    return Some(Ok(message));
                }
                Ok(None) => {}
                Err(error) => return Some(Err((path, error))),
            }
        }
    }
}

/// A torn tail is what a crash leaves, and only noted. Damage is an error after all that is sound.
fn past_damage<T>(
    mut parts: impl Iterator<Item = Result<T, (PathBuf, ReadError)>>,
) -> impl Iterator<Item = anyhow::Result<T>> {
    let mut damage = None;
    std::iter::from_fn(move || {
        for part in parts.by_ref() {
            match part {
                Ok(part) => return Some(Ok(part)),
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
    })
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
    #[cfg(feature = "cli")]
    pub(crate) fn replay(mut self, from: Timestamp) -> Messages {
        let is_before = |path: &PathBuf| {
            let snapshot = open(path).and_then(|mut frames| snapshot::read(&mut frames));
            snapshot.is_ok_and(|snapshot| snapshot.machines().all(|monitor| monitor.now() < from))
        };
        if from > Timestamp::MIN {
            let passed = self.segments.partition_point(is_before);
            self.segments.drain(..passed.saturating_sub(1));
        }
        let player = Player::new(self.segments.into_iter().map(|path| (path, None)).collect());
        Box::new(past_damage(player).map(|part| part.map(Message::from)))
    }

    /// Its ticks, for monitors with settings of their own.
    pub(crate) fn import(
        self,
        is_history: bool,
    ) -> impl Iterator<Item = anyhow::Result<Imported>> + Send {
        let segment = |path: PathBuf| {
            let (opening, entries) = match contents(&path) {
                Ok(contents) => {
                    let resumed = vec![(path, Some(contents.position))];
                    let player = Player { revision: contents.revision, ..Player::new(resumed) };
                    (Ok(Imported::Segment(contents.into())), Some(player))
                }
                Err(error) => (Err((path, error)), None),
            };
            let entries = entries.into_iter().flatten().filter_map(|message| match message {
                Ok(Played::Entries(entries)) => Some(Ok(Imported::Entries(entries))),
                Ok(_) => None,
                Err(error) => Some(Err(error)),
            });
            std::iter::once(opening).chain(entries)
        };
        let begin = Imported::Begin { offset: ConnectionId::unique(), is_history };
        let parts = past_damage(self.segments.into_iter().flat_map(segment));
        std::iter::once(Ok(begin)).chain(parts).chain([Ok(Imported::End)])
    }

    /// What was recorded after a checkpoint. With none, the last segment stands in for one.
    #[cfg(feature = "cli")]
    pub(crate) fn since(self, checkpoint: Option<&Contents>) -> Messages {
        let diverged = checkpoint.and_then(|contents| contents.diverged);
        let checkpoint = checkpoint.map(|contents| (contents.taken, contents.position));
        let readable: Vec<_> = self
            .segments
            .into_iter()
            .filter_map(|path| Some((contents(&path).ok()?, path)))
            .filter(|(contents, _)| Some(contents.taken) > diverged)
            .collect();
        let taken = checkpoint.map_or(Timestamp::MAX, |(taken, _)| taken);
        let holding = readable.iter().rposition(|(contents, _)| contents.taken <= taken);
        let each = move |(index, (contents, path)): (usize, (Contents, PathBuf))| {
            let resume_at =
                checkpoint.filter(|_| Some(index) == holding).map(|(_, position)| position);
            // A segment that began later in the journal is not the one that the checkpoint is from.
            let is_related = resume_at.is_none_or(|position| contents.position <= position);
            is_related.then_some((path, resume_at))
        };
        let played = readable.into_iter().enumerate().skip(holding.unwrap_or(0)).filter_map(each);
        let note = |(path, error): &(PathBuf, ReadError)| {
            tracing::warn!("recovered {} as far as it goes; {error}", path.display())
        };
        let player = Player::new(played.collect());
        let messages = player.filter_map(move |message| message.inspect_err(note).ok());
        // The live events that follow must not be held back.
        Box::new(
            messages
                .filter(|message| !matches!(message, Played::Order(_)))
                .map(|own| Ok(own.into())),
        )
    }
}
