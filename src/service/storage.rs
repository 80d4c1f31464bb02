//! Resumes from what is on disk, and keeps writing it.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use crossbeam::channel::{self, Receiver, RecvTimeoutError};
use tokio::sync::{mpsc, oneshot};

use crate::market::{Cause, Notice, Span, Symbol, Timestamp};
use crate::metrics::{Counter, Metrics};
use crate::pipeline::{
    Attachments, Command, Control, Message, Mode, PendingSnapshot, Pipeline, Snapshot,
};
use crate::store::{Checkpoints, Recorder, Recording, Retention};

/// Batches that may wait for the recorder.
const JOURNAL_QUEUE: usize = 4096;

#[derive(Debug, Clone, Default)]
pub(crate) struct StorageOptions {
    /// With how often to write a checkpoint there.
    pub(crate) state: Option<(PathBuf, Duration)>,
    pub(crate) recording: Option<(PathBuf, Retention)>,
}

type Messages = Box<dyn Iterator<Item = anyhow::Result<Message>> + Send>;

/// Folders that are claimed and read, but not yet changed.
pub(super) struct Storage {
    options: StorageOptions,
    checkpoints: Option<Checkpoints>,
    snapshot: Option<Snapshot>,
    recorder: Option<Recorder>,
}

/// The threads that write.
#[derive(Default)]
pub(super) struct Writers(Vec<JoinHandle<anyhow::Result<()>>>);

impl Writers {
    pub(super) fn join(self) -> anyhow::Result<()> {
        let outcomes: Vec<_> = self
            .0
            .into_iter()
            .map(|writer| {
                writer.join().map_err(|_| anyhow!("internal error: a writer panicked"))?
            })
            .collect();
        outcomes.into_iter().collect()
    }
}

impl Storage {
    pub(super) fn open(options: StorageOptions, pipeline: &Pipeline) -> anyhow::Result<Self> {
        let mut checkpoints =
            options.state.as_ref().map(|(path, _)| Checkpoints::open(path)).transpose()?;
        let snapshot = checkpoints
            .as_mut()
            .map_or(Ok(None), |folder| folder.load(pipeline.settings.common.tail_index))?;
        if let (Some(Snapshot { contents, .. }), Some(folder)) = (&snapshot, &checkpoints) {
            let path = folder.path().display();
            let symbols = contents.listings.iter().map(|listing| &listing.symbol);
            if let Some(incompatibility) =
                contents.settings.incompatibility(&pipeline.settings, symbols)
            {
                bail!(
                    "the checkpoint in {path} does not fit these settings: {incompatibility}; change them back, or use another folder"
                );
            }
            tracing::info!(
                "resuming {} symbols from the checkpoint of {:.0}",
                contents.listings.len(),
                contents.taken
            );
        }
        let recorder = options
            .recording
            .as_ref()
            .map(|(path, retention)| Recorder::open(path, *retention))
            .transpose()?;
        Ok(Self { options, checkpoints, snapshot, recorder })
    }

    pub(super) fn is_resuming(&self) -> bool {
        self.snapshot.is_some()
    }

    pub(super) fn last_ticks(&self) -> HashMap<Symbol, Timestamp> {
        let monitors = self.snapshot.iter().flat_map(|snapshot| &snapshot.monitors);
        monitors.map(|monitor| (monitor.symbol().clone(), monitor.last_tick())).collect()
    }

    /// Starts the writers. The messages must come before any other input.
    pub(super) fn start(
        mut self,
        pipeline: &Pipeline,
        control: &Control,
        attached: &mut Attachments,
    ) -> anyhow::Result<(Messages, Writers)> {
        let mut writers = Writers::default();
        let has_recovered = Arc::new(AtomicBool::new(false));
        let opening = self.opening(pipeline, has_recovered.clone());
        if let Some(recorder) = self.recorder {
            let (journal, entries) = mpsc::channel(JOURNAL_QUEUE);
            let (witness, late) = channel::unbounded();
            attached.journal = Some(journal);
            attached.witness = Some(witness);
            let control = control.clone();
            let metrics = pipeline.metrics.clone();
            writers.0.push(Builder::new().name("recorder".into()).spawn(move || {
                recorder.run(entries, &late, &control, &metrics);
                Ok(())
            })?);
        }
        if let Some((folder, (_, every))) = self.checkpoints.zip(self.options.state) {
            let (sender, last_cut) = channel::bounded(1);
            attached.keeper = Some(Box::new(move |snapshot| drop(sender.send(snapshot))));
            let keeper = CheckpointWriter {
                folder,
                every,
                control: control.clone(),
                metrics: pipeline.metrics.clone(),
                has_recovered,
            };
            if pipeline.mode != Mode::Replay {
                keeper.note(keeper.folder.mark_running(true));
            }
            writers.0.push(
                Builder::new().name("checkpoints".into()).spawn(move || keeper.run(&last_cut))?,
            );
        }
        Ok((opening, writers))
    }

    fn opening(&mut self, pipeline: &Pipeline, has_recovered: Arc<AtomicBool>) -> Messages {
        let is_live = pipeline.mode != Mode::Replay;
        let checkpoint = self
            .snapshot
            .as_ref()
            .map(|snapshot| (snapshot.contents.taken, snapshot.contents.position));
        let has_crashed =
            is_live && self.checkpoints.as_ref().is_some_and(|folder| folder.has_lost_events());
        let recording = self
            .options
            .recording
            .as_ref()
            .filter(|_| has_crashed)
            .and_then(|(path, _)| Recording::at(path));
        let began = checkpoint
            .map(|(taken, _)| taken)
            .or_else(|| Some(recording.as_ref()?.first_contents().ok()?.taken));
        let mut after = vec![Message::Reenact(None)];
        after.extend(self.recorder.is_some().then_some(Message::Command(Command::StartSegment)));
        if let Some(began) = began.filter(|_| has_crashed) {
            tracing::warn!(
                "the last run did not end cleanly{}",
                if recording.is_some() { "; catching up from the recording" } else { "" }
            );
            // No symbol has had more than one event a microsecond since. The count must also grow
            // from each restart to the next, in case both begin from the same checkpoint.
            let since = Timestamp::now().since(began).max(Span::ZERO) + Span::SECOND;
            let lost = since.count(Span::NANOSECOND.times(1000));
            after.push(Message::NoticeToAll(Notice::SkipNumbers(lost as u64)));
        }
        after.extend(is_live.then_some(Message::NoticeToAll(Notice::Outage(Cause::Restarted))));
        after.push(Message::Command(Command::Reconfigure(pipeline.settings.clone())));
        after.push(Message::Command(Command::Flag(has_recovered)));
        let restore = self.snapshot.take().map(|snapshot| Ok(Message::Restore(snapshot.into())));
        let tail_index = pipeline.settings.common.tail_index;
        let recovery = recording
            .into_iter()
            .flat_map(move |recording| recording.since(checkpoint, tail_index));
        Box::new(restore.into_iter().chain(recovery).chain(after.into_iter().map(Ok)))
    }
}

struct CheckpointWriter {
    folder: Checkpoints,
    every: Duration,
    control: Control,
    metrics: Arc<Metrics>,
    /// A checkpoint from the middle of a recovery would hide the rest of the recording.
    has_recovered: Arc<AtomicBool>,
}

impl CheckpointWriter {
    fn run(mut self, last_cut: &Receiver<PendingSnapshot>) -> anyhow::Result<()> {
        loop {
            let outcome = last_cut.recv_timeout(self.every);
            match (outcome, self.has_recovered.load(Ordering::Acquire)) {
                (Err(RecvTimeoutError::Timeout), false) => {}
                (Err(RecvTimeoutError::Timeout), true) => {
                    let (reply, snapshot) = oneshot::channel();
                    self.control.send(Command::PendingSnapshot(reply));
                    if let Ok(snapshot) = snapshot.blocking_recv() {
                        let saved = self.folder.save(&snapshot);
                        self.metrics.add(Counter::Checkpoints, saved.is_ok().into());
                        self.note(saved);
                    }
                }
                (Ok(snapshot), true) => {
                    let saved =
                        self.folder.save(&snapshot).and_then(|()| self.folder.mark_running(false));
                    return saved.with_context(|| {
                        format!(
                            "cannot write the last checkpoint to {}",
                            self.folder.path().display()
                        )
                    });
                }
                _ => return Ok(()),
            }
        }
    }

    fn note(&self, outcome: std::io::Result<()>) {
        self.metrics.add(Counter::StorageFailures, outcome.is_err().into());
        let describe = |error| {
            format!("cannot write a checkpoint to {}: {error}", self.folder.path().display())
        };
        self.metrics.report("the checkpoint", outcome.map_err(describe));
    }
}
