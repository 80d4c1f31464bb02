//! Wires feeds, the pipeline, storage and outlets into a running monitor.

pub(crate) mod check;
mod checkpoint_writer;
mod history;
mod reload;
mod signals;
mod storage;
mod supervisor;
#[cfg(test)]
mod tests;
mod verdicts;
mod warm_up;

use std::panic::resume_unwind;

use anyhow::{Context, ensure};
use tokio::sync::{mpsc, watch};
use tokio_stream::StreamExt;

pub(crate) use history::HistoryOptions;
pub(crate) use reload::Reloaded;
pub(crate) use signals::Signals;
pub(crate) use storage::StorageOptions;

use crate::engine::{Entry, Mode, RunCounters};
use crate::feed::live::{Feeds, VenuesFailed};
use crate::feed::{self, Batches};
use crate::market::EventKind;
use crate::portfolio::MAX_PAIRWISE;
use crate::publish::{self, Origin, Outlets, Policy};
use crate::runtime::{
    Attachments, Command, Control, Execution, Message, Pipeline, PipelineError, Sink, Source,
    Summary,
};
use crate::source::WarmUp;
use reload::{Reload, Reloader};
use storage::Storage;
use supervisor::Supervisor;

pub(crate) enum Input {
    Batches(Batches),
    /// Batches that are never long in coming: from regular files, at full speed.
    Stored(Batches),
    Messages(Box<dyn Iterator<Item = anyhow::Result<Message>> + Send>),
    Stream(Source),
    Feeds(Box<Feeds>),
}

/// A monitor that is ready to run.
pub(crate) struct Service {
    pub(crate) pipeline: Pipeline,
    pub(crate) input: Input,
    /// Read to its end before any other input.
    pub(crate) history: Option<WarmUp>,
    /// Standard output, or what stands in for it. It may block.
    pub(crate) sink: Option<Box<dyn Sink>>,
    pub(crate) counters: RunCounters,
    pub(crate) outlets: publish::Options,
    pub(crate) storage: StorageOptions,
    /// Called at each SIGHUP.
    pub(crate) reload: Option<(Signals, Reload)>,
    /// Gets the journal of a pipeline that has no monitors.
    pub(crate) journal: Option<mpsc::Sender<Vec<Entry>>>,
    /// Whether HTTP is served from the end of the input until a stop, instead of during the input.
    pub(crate) is_view: bool,
}

/// A service whose folders are claimed and whose ports are open.
pub(crate) struct Started {
    pub(crate) service: Service,
    pub(crate) outlets: Outlets,
    storage: Storage,
    control: Control,
    commands: mpsc::Receiver<Command>,
    has_read_all: watch::Sender<bool>,
}

impl Service {
    pub(crate) fn new(pipeline: Pipeline, input: Input) -> Self {
        Self {
            outlets: publish::Options { events: pipeline.events.clone(), ..Default::default() },
            pipeline,
            input,
            history: None,
            sink: None,
            counters: RunCounters::default(),
            storage: StorageOptions::default(),
            reload: None,
            journal: None,
            is_view: false,
        }
    }

    pub(crate) fn start(mut self) -> anyhow::Result<Started> {
        let storage = Storage::open(self.storage.clone(), &self.pipeline)?;
        let (control, commands) = Control::new();
        let is_replay = self.pipeline.mode == Mode::Replay;
        let policy = match is_replay {
            true => Policy::Wait,
            false => Policy::Queue(self.pipeline.backpressure.clone()),
        };
        if let (Some(nats), Some((state, _)), false) =
            (&mut self.outlets.nats, &self.storage.state, is_replay)
        {
            nats.spool = Some(state.join("nats.spool"));
        }
        let history = self.open_history()?;
        if let Some(writer) = &history {
            let is_made = |&kind: &EventKind| {
                self.pipeline.events.contains(&kind)
                    || (writer.history.keeps(kind) && kind != EventKind::Covariance)
            };
            self.pipeline.events = EventKind::ALL.iter().copied().filter(is_made).collect();
        }
        let has_read_all = watch::Sender::new(false);
        let is_current = storage.is_current(self.pipeline.settings.clone());
        let origin = Origin {
            control: Some(control.clone()),
            settings: Some(self.pipeline.settings.clone()),
            history,
            is_current: Some(&is_current),
            has_read_all: self.is_view.then(|| has_read_all.subscribe()),
        };
        let outlets = Outlets::start(&self.outlets, origin, &self.pipeline.metrics, policy)?;
        if outlets.has_hub() || self.outlets.webhook.is_some() {
            // A large matrix is not worth making for whoever might subscribe.
            if !self.pipeline.events.contains(&EventKind::Covariance) {
                self.pipeline.max_matrix = MAX_PAIRWISE;
            }
            self.pipeline.events = EventKind::ALL.into();
        }
        self.pipeline.keeps_history = outlets.has_hub();
        if is_replay && storage.is_resuming() && self.history.take().is_some() {
            tracing::info!("the checkpoint takes the place of the warm-up");
        }
        if let Input::Feeds(feeds) = &mut self.input {
            feeds.resume_after(storage.last_ticks());
        }
        Ok(Started { service: self, outlets, storage, control, commands, has_read_all })
    }

    /// Runs until the input ends or `stop` completes. Either way all is drained first.
    pub(crate) fn run(
        self,
        stop: impl Future<Output = ()> + Send + 'static,
    ) -> anyhow::Result<Summary> {
        self.start()?.run(stop)
    }
}

impl Started {
    pub(crate) fn run(
        self,
        stop: impl Future<Output = ()> + Send + 'static,
    ) -> anyhow::Result<Summary> {
        let Self { service, mut outlets, storage, control, commands, has_read_all } = self;
        let Service { pipeline, input, history, sink, counters, reload, journal, is_view, .. } =
            service;
        let supervisor =
            Supervisor::start(pipeline.metrics.clone(), pipeline.mode != Mode::Replay, stop)?;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build_local(Default::default())
            .context("cannot start the runtime")?;
        let (recovered, has_recovered) = watch::channel(false);
        let (mut closing, mut exit_code) = (None, 1);
        let mut source = match input {
            Input::Stored(batches) if pipeline.execution == Execution::Inline => {
                feed::in_place(batches)
            }
            Input::Batches(batches) | Input::Stored(batches) => feed::on_thread(batches)?,
            Input::Messages(messages) => feed::messages_on_thread(messages)?,
            Input::Stream(source) => source,
            Input::Feeds(mut feeds) => {
                let source =
                    runtime.block_on(feeds.start(&pipeline.settings, &pipeline.metrics))?;
                (closing, exit_code) =
                    (Some(feeds.venues.closing()), feeds.options.refusal_exit_code);
                if let Some((signals, read)) = reload {
                    let reloader = Reloader {
                        read,
                        feeds,
                        pipeline: pipeline.clone(),
                        control: control.clone(),
                        hub: outlets.hub(),
                    };
                    runtime.spawn_local(reloader.run(signals, has_recovered));
                }
                source
            }
        };
        if let Some(history) = history {
            source = Box::pin(feed::messages_on_thread(history.into_messages())?.chain(source));
        }
        if is_view {
            let end = [Message::EndOfInput, Message::Command(Command::Acknowledge(has_read_all))];
            source = Box::pin(source.chain(tokio_stream::iter(end)).chain(tokio_stream::pending()));
        }
        let mut attached =
            Attachments { counters, commands: Some(commands), journal, ..Attachments::default() };
        let sink = outlets.sink(sink)?;
        let (opening, writers, sink) =
            storage.start(&pipeline, &control, recovered, sink, &mut attached)?;
        let source = Box::pin(feed::messages_on_thread(opening)?.chain(source));
        let metrics = pipeline.metrics.clone();
        let stop = supervisor.stopped();
        // A task runs straight after the feed's that woke it; `block_on` would poll the sockets first.
        let task =
            runtime.spawn_local(async move { pipeline.run(source, stop, sink, attached).await });
        let summary =
            runtime.block_on(task).unwrap_or_else(|error| resume_unwind(error.into_panic()));
        closing.into_iter().for_each(|closing| runtime.block_on(closing));
        runtime.shutdown_background();
        let stored = writers.join(&supervisor);
        let delivered = outlets.finish(|| supervisor.is_stopping());
        // An outlet that has ended knows why, and the pipeline only that it has.
        let summary = match (summary, delivered) {
            (Ok(_) | Err(PipelineError::Sink(_)), Err(error)) => Err(PipelineError::Sink(error)),
            (summary, _) => summary,
        }?;
        stored?;
        ensure!(!metrics.have_all_feeds_failed(), VenuesFailed { exit_code });
        Ok(summary)
    }
}
