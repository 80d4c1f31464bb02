//! `wavevol replay`.

use std::path::PathBuf;
use std::time::Instant;

use clap::{ArgMatches, Args, ValueHint};

use super::config::{Config, Configurable};
use super::options::{
    self, AccessOptions, HistoryOptions, NatsOptions, OutputOptions, ServingOptions, StateOptions,
    number,
};
use super::{output, streams};
use crate::engine::{Entry, Mode, RunCounters};
use crate::feed::{Files, Pace, Paced, in_parts};
use crate::market::{EventKind, Timestamp};
use crate::resources::cores;
use crate::runtime::{Execution, Message, Pipeline, Sink};
use crate::service::{Input, Service, Signals};
use crate::settings::SettingsBySymbol;
use crate::source::{Prepared, Source, advise_of_hours, ensure_mostly_used};
use crate::store::Recording;

#[derive(Args)]
pub(super) struct Replay {
    /// Files of trades, quotes or bars, folders of them, or one recording; - is standard input. Several are merged by time
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    files: Vec<PathBuf>,
    /// Play at this multiple of real time, skipping the breaks between sessions [default: full speed]
    #[arg(long, value_name = "FACTOR", value_parser = number(0.001, 1e9))]
    speed: Option<f64>,
    /// Write only the events from this time or date on; --speed begins there too
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    #[command(flatten)]
    pub(super) common: Configurable,
    #[command(flatten)]
    _output: OutputOptions,
    #[command(flatten)]
    _state: StateOptions,
    #[command(flatten)]
    _history: HistoryOptions,
    #[command(flatten)]
    _serving: ServingOptions,
    #[command(flatten)]
    _access: AccessOptions,
    #[command(flatten)]
    _nats: NatsOptions,
}

/// A monitor over files, without its outputs. `pace` is a speed, and the time from which it holds.
pub(super) fn over_files(
    config: &Config,
    source: Source,
    pace: Option<(f64, Timestamp)>,
    shows_progress: bool,
) -> anyhow::Result<Service> {
    let Prepared { settings, files, history, names } =
        config.source(source).prepare(&config.library()?)?;
    let keys = &config.keys;
    let may_wait = pace.is_some() || files.total_bytes.is_none();
    // A queue costs a tick as much as its shard does. Bars gain by a publisher's thread.
    let is_mostly_ticks = !may_wait && files.has_ticks();
    let needs_reader = may_wait || (cores() > 1 && !files.are_parsed_ahead());
    let mut batches = if shows_progress {
        output::with_progress(files, Files::into_batches)
    } else {
        files.into_batches()
    };
    batches = in_parts(batches, settings.common.bar);
    if let Some((speed, from)) = pace {
        let pace = Pace::new(speed, settings.common.session_gap).starting_at(from);
        batches = Box::new(Paced::new(batches, pace));
    }
    let input = if needs_reader { Input::Batches(batches) } else { Input::Stored(batches) };
    let mut pipeline = keys.output.pipeline(settings, Mode::Replay, &keys.start);
    if is_mostly_ticks && pipeline.execution == Execution::choose(Mode::Replay, 1, false) {
        pipeline.execution = Execution::Inline;
    }
    Ok(Service {
        history,
        counters: RunCounters::new(names, keys.input.strict == Some(true)),
        ..Service::new(pipeline, input)
    })
}

impl Replay {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let config = self.common.load(flags)?;
        let sink = |from| config.keys.output.sink(from);
        self.play(Source::files(&self.files), &config, sink, streams::signals)
    }

    /// `sink` is given the time of the first event that is wanted.
    pub(super) fn play(
        &self,
        mut source: Source,
        config: &Config,
        sink: impl FnOnce(Timestamp) -> anyhow::Result<Option<Box<dyn Sink>>>,
        signals: impl FnOnce() -> std::io::Result<Signals>,
    ) -> anyhow::Result<()> {
        let began = Instant::now();
        let keys = &config.keys;
        let (from, _) = options::period(self.from.as_deref(), None, &config.decode())?;
        let from = from.unwrap_or(Timestamp::MIN);
        let sink = sink(from)?;
        let mut service = match source.take_recording()? {
            Some(recording) => over_recording(recording, config, self.speed, from)?,
            None => {
                // Events that scroll past on the same terminal show the progress well enough.
                let shows_progress = sink.is_none() || !console::user_attended();
                let pace = self.speed.map(|speed| (speed, from));
                let mut service = over_files(config, source, pace, shows_progress)?;
                service.storage.state = keys.state.state();
                service
            }
        };
        service.storage.history = keys.history.history();
        let settings = service.pipeline.settings.clone();
        let summary =
            Service { sink, outlets: keys.outlets(false), ..service }.run(signals()?.stopped())?;
        output::log_summary(&summary, began, &keys.output);
        advise_of_hours(summary.rows, &summary.counters.rejected, &settings.common);
        ensure_mostly_used(summary.rows, &summary.counters.rejected)
    }
}

/// A monitor over a recording, without its outputs.
pub(super) fn over_recording(
    recording: Recording,
    config: &Config,
    speed: Option<f64>,
    from: Timestamp,
) -> anyhow::Result<Service> {
    let keys = &config.keys;
    let settings = SettingsBySymbol::clone(&recording.first_contents()?.settings);
    tracing::info!("replaying a recording with its own settings: bars of {}", settings.common.bar);
    let gap = settings.common.session_gap;
    let mut pace = speed.map(|speed| Pace::new(speed, gap).starting_at(from));
    let tail_index = keys.output.events().contains(&EventKind::TailIndex);
    let messages = recording
        .replay(from)
        .map(move |message| Ok(message?.with_tail_index(tail_index)))
        .inspect(move |message| {
            if let (Some(pace), Ok(Message::Entries(entries))) = (&mut pace, message) {
                let step = entries.iter().rev().find_map(|entry| {
                    if let Entry::Clock { now, .. } = entry { Some(*now) } else { None }
                });
                step.into_iter().for_each(|now| pace.sleep_until(now));
            }
        });
    let pipeline =
        Pipeline { finishes: false, ..keys.output.pipeline(settings, Mode::Replay, &keys.start) };
    Ok(Service {
        counters: RunCounters::new(vec!["the recording".into()], false),
        ..Service::new(pipeline, Input::Messages(Box::new(messages)))
    })
}
