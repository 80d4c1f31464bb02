//! Resumes from what is on disk, and keeps writing it.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use anyhow::{anyhow, ensure};
use crossbeam::channel;
use tokio::sync::watch;

use super::checkpoint_writer::CheckpointWriter;
use super::history::HistoryOptions;
use super::supervisor::Supervisor;
use super::verdicts::VerdictSink;
use crate::engine::{Mode, Snapshot};
use crate::market::{Cause, Event, Notice, Span, Symbol, Timestamp};
use crate::metrics::{Counter, Probe};
use crate::runtime::{
    Attachments, Command, Consistency, Control, Message, Pipeline, RecorderLink, Sink,
    lower_priority,
};
use crate::settings::SettingsBySymbol;
use crate::store::{Checkpoints, Flag, FlagKey, FlagLog, Recorder, Recording, Retention};

#[derive(Debug, Clone, Default)]
pub(crate) struct StorageOptions {
    /// With how often to write a checkpoint there.
    pub(crate) state: Option<(PathBuf, Duration)>,
    pub(crate) recording: Option<(PathBuf, Retention)>,
    pub(crate) history: HistoryOptions,
}

type Messages = Box<dyn Iterator<Item = anyhow::Result<Message>> + Send>;

/// Folders that are claimed and read, but not yet changed.
pub(super) struct Storage {
    options: StorageOptions,
    checkpoints: Option<Checkpoints>,
    snapshot: Option<Snapshot>,
    recorder: Option<Recorder>,
    /// Only in a live run, with what earlier runs have logged.
    flags: Option<(FlagLog, BTreeMap<FlagKey, Flag>)>,
}

/// The threads that write.
#[derive(Default)]
pub(super) struct Writers(Vec<(JoinHandle<anyhow::Result<()>>, Arc<Probe>)>);

impl Writers {
    fn spawn(
        &mut self,
        probe: Arc<Probe>,
        has_low_priority: bool,
        write: impl FnOnce() -> anyhow::Result<()> + Send + 'static,
    ) -> std::io::Result<()> {
        let thread = Builder::new().name(probe.label.into()).spawn(move || {
            if has_low_priority {
                lower_priority();
            }
            write()
        })?;
        self.0.push((thread, probe));
        Ok(())
    }

    pub(super) fn join(self, supervisor: &Supervisor) -> anyhow::Result<()> {
        let join = |(thread, probe): (JoinHandle<_>, Arc<Probe>)| {
            let has_ended =
                probe.wait_for(&thread, || supervisor.is_stopping() && probe.is_stalled());
            ensure!(has_ended, "{} has stalled, so its last writes are lost", probe.name);
            thread.join().map_err(|_| anyhow!("internal error: a writer panicked"))?
        };
        self.0.into_iter().map(join).collect::<Vec<_>>().into_iter().collect()
    }
}

impl Storage {
    pub(super) fn open(options: StorageOptions, pipeline: &Pipeline) -> anyhow::Result<Self> {
        let mut checkpoints = options
            .state
            .as_ref()
            .map(|(path, _)| Checkpoints::open(path, &pipeline.metrics))
            .transpose()?;
        let snapshot = checkpoints.as_mut().map_or(Ok(None), |folder| folder.load())?;
        if let Some(Snapshot { contents, .. }) = &snapshot {
            tracing::info!(
                "resuming {} symbols from the checkpoint of {:.0}",
                contents.listings.len(),
                contents.taken
            );
        }
        let recorder = options
            .recording
            .as_ref()
            .map(|(path, retention)| Recorder::open(path, *retention, pipeline.metrics.clone()))
            .transpose()?;
        let folder = checkpoints.as_ref().filter(|_| pipeline.mode != Mode::Replay);
        let flags = folder
            .map(|folder| FlagLog::open(folder.path(), pipeline.metrics.clone()))
            .transpose()?;
        Ok(Self { options, checkpoints, snapshot, recorder, flags })
    }

    pub(super) fn is_resuming(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Tells the events of the states that the checkpoint holds.
    pub(super) fn is_current(
        &self,
        settings: Arc<SettingsBySymbol>,
    ) -> impl Fn(&Event) -> bool + use<> {
        let machines = self.snapshot.iter().flat_map(Snapshot::machines);
        let epochs: HashMap<_, _> =
            machines.map(|own| (own.symbol().clone(), own.standing().epoch)).collect();
        move |event| match epochs.get(&event.symbol) {
            Some(epoch) if *epoch == Some(event.epoch) => true,
            _ => !epochs.is_empty() && settings.portfolio_names().any(|name| *name == event.symbol),
        }
    }

    pub(super) fn last_ticks(&self) -> impl Iterator<Item = (Symbol, Timestamp)> {
        let machines = self.snapshot.iter().flat_map(Snapshot::machines);
        machines.map(|machine| (machine.symbol().clone(), machine.last_tick()))
    }

    /// Starts the writers. The messages must come before any other input, and the last of them
    /// sets `recovered`.
    pub(super) fn start(
        mut self,
        pipeline: &Pipeline,
        control: &Control,
        recovered: watch::Sender<bool>,
        mut sink: Box<dyn Sink>,
        attached: &mut Attachments,
    ) -> anyhow::Result<(Messages, Writers, Box<dyn Sink>)> {
        let mut writers = Writers::default();
        let is_live = pipeline.mode != Mode::Replay;
        let has_recovered = recovered.subscribe();
        let opening = self.opening(pipeline, recovered);
        if let Some((log, earlier)) = self.flags {
            let (verdicts, (queue, acks)) = VerdictSink::new(sink, earlier);
            sink = Box::new(verdicts);
            // Flags wait for this thread, so it keeps its priority.
            writers.spawn(log.probe.clone(), false, move || {
                log.run(&queue, &acks);
                Ok(())
            })?;
        }
        if let Some(recorder) = self.recorder {
            let probe = recorder.probe.clone();
            let (link, queue) = RecorderLink::new(probe.clone(), pipeline.backpressure.clone());
            attached.recorder = Some(link);
            let control = control.clone();
            writers.spawn(probe, is_live, move || {
                recorder.run(&queue, &control);
                Ok(())
            })?;
        }
        if let Some((folder, (_, every))) = self.checkpoints.zip(self.options.state) {
            let probe = folder.probe.clone();
            let metrics = pipeline.metrics.clone();
            let undelivered = folder.undelivered_events();
            if undelivered > 0 {
                metrics.add(Counter::UndeliveredEvents, undelivered);
                tracing::warn!("the last run ended with {undelivered} events or more undelivered");
            }
            let control = control.clone();
            let began = Timestamp::now();
            let writer =
                CheckpointWriter { folder, every, is_live, began, control, metrics, has_recovered };
            let (sender, last) = channel::bounded(1);
            let take = Box::new(move |snapshot| drop(sender.send(snapshot)));
            attached.final_snapshot = Some((writer.request(true), take));
            if is_live {
                writer.note(writer.folder.mark_running(0));
            }
            writers.spawn(probe, is_live, move || writer.run(&last))?;
        }
        Ok((opening, writers, sink))
    }

    fn opening(&mut self, pipeline: &Pipeline, recovered: watch::Sender<bool>) -> Messages {
        let is_live = pipeline.mode != Mode::Replay;
        let checkpoint = self.snapshot.as_ref().map(|snapshot| snapshot.contents.clone());
        let has_crashed =
            is_live && self.checkpoints.as_ref().is_some_and(|folder| folder.has_lost_events());
        let recording = self
            .options
            .recording
            .as_ref()
            .filter(|_| has_crashed)
            .and_then(|(path, _)| Recording::at(path));
        let flags = || self.flags.iter().flat_map(|(_, earlier)| earlier.values());
        let began = checkpoint
            .as_ref()
            .map(|contents| contents.taken)
            .or_else(|| Some(recording.as_ref()?.first_contents().ok()?.taken))
            .or_else(|| flags().map(|flag| flag.logged).min());
        let mut after = vec![Message::EndRecovery { rewinds: is_live }];
        // No input has been read yet, so the first segment can hold the whole run.
        let first_segment =
            self.recorder.as_ref().map(|recorder| recorder.start_segment(Consistency::Exact));
        after.extend(first_segment.map(Message::Command));
        if let Some(began) = began.filter(|_| has_crashed) {
            tracing::warn!(
                "the last run did not end cleanly{}",
                if recording.is_some() { "; catching up from the recording" } else { "" }
            );
            // No symbol has had more than one event a microsecond since. The count must also grow
            // from each restart to the next, in case both begin from the same checkpoint.
            let since = Timestamp::now().since(began).max(Span::ZERO) + Span::SECOND;
            let lost = since.count(Span::NANOSECOND.times(1000));
            // A symbol that no checkpoint holds may come back under the same epoch, by its warm-up.
            let is_new = |flag: &&Flag| flag.logged >= began;
            let flagged = flags().filter(is_new).map(|flag| flag.symbol.clone()).collect();
            after.extend([Message::EndVerdicts, Message::Open(flagged)]);
            after.extend(
                [Notice::SkipNumbers(lost as u64), Notice::TicksLost].map(Message::NoticeToAll),
            );
        }
        after.extend(is_live.then_some(Message::NoticeToAll(Notice::Outage(Cause::Restarted))));
        after.extend((is_live && !has_crashed).then_some(Message::EndVerdicts));
        after.push(Message::Command(Command::Reconfigure(pipeline.settings.clone())));
        after.extend(is_live.then(|| Message::NoticeToAll(Notice::Started(Timestamp::now()))));
        after.push(Message::Command(Command::Acknowledge(recovered)));
        let restore = self.snapshot.take().map(|snapshot| Ok(Message::Restore(snapshot.into())));
        let recovery =
            recording.into_iter().flat_map(move |recording| recording.since(checkpoint.as_ref()));
        Box::new(restore.into_iter().chain(recovery).chain(after.into_iter().map(Ok)))
    }
}
