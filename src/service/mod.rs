//! Wires feeds, the pipeline, storage and outlets into a running monitor.

mod feeds;
mod files;
mod memory;
mod signals;
mod spec;
mod storage;

use std::sync::Arc;

use anyhow::{Context, ensure};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;

pub(crate) use feeds::{FeedOptions, Feeds};
pub(crate) use files::Files;
pub(crate) use memory::affordable_symbols;
pub(crate) use signals::Signals;
pub(crate) use spec::FeedSpec;
pub(crate) use storage::StorageOptions;

use crate::feed::{self, Batches};
use crate::market::EventKind;
use crate::metrics::FeedState;
use crate::pipeline::{
    Attachments, Command, Control, Journaled, Message, Mode, Pipeline, RunCounters, Sink, Source,
    Summary,
};
use crate::publish::{self, Outlets};
use crate::settings::SettingsBySymbol;
use storage::Storage;

pub(crate) enum Input {
    Batches(Batches),
    Messages(Box<dyn Iterator<Item = anyhow::Result<Message>> + Send>),
    Stream(Source),
    Feeds(Box<Feeds>),
}

/// Reads the settings and the feeds again.
pub(crate) type Reload =
    Box<dyn FnMut() -> anyhow::Result<(SettingsBySymbol, Vec<FeedSpec>)> + Send>;

/// A monitor that is ready to run.
pub(crate) struct Service {
    pub(crate) pipeline: Pipeline,
    pub(crate) input: Input,
    /// Read to its end before any other input.
    pub(crate) history: Option<Batches>,
    pub(crate) sink: Option<Box<dyn Sink>>,
    pub(crate) counters: RunCounters,
    pub(crate) outlets: publish::Options,
    pub(crate) storage: StorageOptions,
    /// Called at each SIGHUP.
    pub(crate) reload: Option<(Signals, Reload)>,
    /// Gets the journal, in place of a recording.
    pub(crate) journal: Option<mpsc::Sender<Journaled>>,
}

/// A service whose folders are claimed and whose ports are open.
pub(crate) struct Started {
    pub(crate) service: Service,
    pub(crate) outlets: Outlets,
    storage: Storage,
    control: (Control, mpsc::Receiver<Command>),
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
        }
    }

    pub(crate) fn start(mut self) -> anyhow::Result<Started> {
        let storage = Storage::open(self.storage.clone(), &self.pipeline)?;
        let control = Control::new();
        let is_replay = self.pipeline.mode == Mode::Replay;
        let outlets = Outlets::start(
            &self.outlets,
            Some(control.0.clone()),
            &self.pipeline.metrics,
            is_replay,
        )?;
        if outlets.has_hub() || self.outlets.webhook.is_some() {
            self.pipeline.events = EventKind::ALL.into();
        }
        self.pipeline.keeps_history = outlets.http.is_some();
        if is_replay && storage.is_resuming() && self.history.take().is_some() {
            tracing::info!("the checkpoint takes the place of the warm-up");
        }
        if let Input::Feeds(feeds) = &mut self.input {
            feeds.known_until = storage.last_ticks().into();
        }
        Ok(Started { service: self, outlets, storage, control })
    }

    /// Runs until the input ends or `stop` completes. Either way all is drained first.
    pub(crate) fn run(self, stop: impl Future<Output = ()>) -> anyhow::Result<Summary> {
        self.start()?.run(stop)
    }
}

impl Started {
    pub(crate) fn run(self, stop: impl Future<Output = ()>) -> anyhow::Result<Summary> {
        let Self { service, mut outlets, storage, control: (control, commands) } = self;
        let Service { pipeline, input, history, sink, counters, reload, journal, .. } = service;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .context("cannot start the runtime")?;
        let mut source = runtime.block_on(open(input, &pipeline, reload, control.clone()))?;
        if let Some(history) = history {
            source = Box::pin(feed::on_thread(history)?.chain(source));
        }
        let starts_journal =
            journal.is_some().then_some(Ok(Message::Command(Command::StartSegment)));
        let mut attached =
            Attachments { counters, commands: Some(commands), journal, ..Attachments::default() };
        let (opening, writers) = storage.start(&pipeline, &control, &mut attached)?;
        let source =
            Box::pin(feed::messages_on_thread(opening.chain(starts_journal))?.chain(source));
        let summary = runtime.block_on(pipeline.run(source, stop, outlets.sink(sink), attached));
        runtime.shutdown_background();
        let stored = writers.join();
        outlets.finish();
        let summary = summary?;
        stored?;
        let feeds = pipeline.metrics.feeds();
        ensure!(
            feeds.is_empty() || feeds.values().any(|&state| state != FeedState::Failed),
            "every venue has failed"
        );
        Ok(summary)
    }
}

async fn open(
    input: Input,
    pipeline: &Pipeline,
    reload: Option<(Signals, Reload)>,
    control: Control,
) -> anyhow::Result<Source> {
    let mut feeds = match input {
        Input::Batches(batches) => return feed::on_thread(batches),
        Input::Messages(messages) => return feed::messages_on_thread(messages),
        Input::Stream(source) => return Ok(source),
        Input::Feeds(feeds) => feeds,
    };
    let source = feeds.start(&pipeline.settings, &pipeline.metrics).await?;
    if let Some((mut signals, mut reload)) = reload {
        let mut settings = pipeline.settings.clone();
        let metrics = pipeline.metrics.clone();
        tokio::spawn(async move {
            loop {
                signals.hangup().await;
                let reloaded = reload().and_then(|(new, specs)| {
                    let common = settings
                        .common
                        .incompatibility(&new.common)
                        .or_else(|| settings.incompatibility(&new, settings.by_symbol.keys()));
                    ensure!(
                        common.is_none(),
                        "{}, which needs a fresh start",
                        common.unwrap_or_default()
                    );
                    settings = Arc::new(new);
                    ensure!(
                        control.send(Command::Reconfigure(settings.clone())),
                        "the monitor is too busy; try again"
                    );
                    feeds.reload(&specs, &settings, &metrics)
                });
                match reloaded {
                    Ok(()) => tracing::info!("reloaded the settings"),
                    Err(error) => tracing::error!("cannot reload: {error:#}"),
                }
            }
        });
    }
    Ok(source)
}
