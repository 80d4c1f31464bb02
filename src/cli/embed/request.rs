//! Calls the library with options that are written as flags, and gives its typed results.

use std::io;

use clap::{ArgMatches, Args, Command, FromArgMatches, Subcommand};

use super::{Call, usage};
use crate::cli::config::{AlertKeys, Config, Configurable};
use crate::cli::options::{MonitorOptions, OutputOptions};
use crate::cli::simulate::{Simulate, Simulation};
use crate::cli::{analyze, backtest, fit, measure, replay};
use crate::error::{Error, ErrorKind};
use crate::market::{Event, EventKind, Symbol, Timestamp};
use crate::offline::{Analysis, BacktestReport, FitReport, MeasureReport};
use crate::runtime::Sink;
use crate::service::Signals;
use crate::settings::Settings;
use crate::source::Source;

/// A command's options, without its input.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Request {
    /// Such as `--bar=5m`.
    pub flags: Vec<String>,
    /// Each a portfolio, a member and its weight.
    pub weights: Vec<(String, String, f64)>,
    /// The keys of each `[[alerts]]`, as flags.
    pub alerts: Vec<Vec<String>>,
    /// The name and the keys of each `[symbols]` section, as flags. They win over `flags`.
    pub sections: Vec<(String, Vec<String>)>,
}

/// What an engine is made with.
#[derive(Debug)]
pub struct Setup(Config);

/// What any command that runs monitors takes.
#[derive(Args)]
struct MonitorFlags {
    #[command(flatten)]
    common: Configurable,
    #[command(flatten)]
    _output: OutputOptions,
}

fn blank() -> Command {
    Command::new("wavevol").no_binary_name(true).disable_help_flag(true)
}

fn parse<T: Args>(arguments: &[&[String]]) -> anyhow::Result<(T, ArgMatches)> {
    let matches =
        T::augment_args(blank()).try_get_matches_from(arguments.concat()).map_err(usage)?;
    Ok((T::from_arg_matches(&matches)?, matches))
}

fn typed<T>(work: impl FnOnce() -> anyhow::Result<T>) -> Result<T, Error> {
    work().map_err(Error::of)
}

impl Request {
    /// A command that reads files needs a name in their place.
    fn command<T: Args>(&self) -> anyhow::Result<(T, ArgMatches)> {
        parse(&[&["-".into()], &self.flags])
    }

    fn config(&self, common: &Configurable, matches: &ArgMatches) -> anyhow::Result<Config> {
        let load = || {
            let mut config = common.load(matches)?;
            config.weights.clone_from(&self.weights);
            for flags in &self.alerts {
                config.alerts.push(parse::<AlertKeys>(&[flags])?.0.into_spec(None));
            }
            let section = |(name, flags): &(String, Vec<String>)| {
                let command = MonitorOptions::augment_args_for_update(blank());
                anyhow::Ok((name.clone(), command.try_get_matches_from(flags).map_err(usage)?))
            };
            config.add_sections(self.sections.iter().map(section).collect::<Result<_, _>>()?)?;
            anyhow::Ok(config)
        };
        load().map_err(|error| ErrorKind::Options.mark(error))
    }

    /// `wavevol fit`.
    pub fn fit(&self, source: Source) -> Result<FitReport, Error> {
        typed(|| self.command::<fit::FitCommand>()?.0.compute(source))
    }

    /// `wavevol analyze`.
    pub fn analyze(&self, source: Source) -> Result<Analysis, Error> {
        typed(|| self.command::<analyze::Analyze>()?.0.compute(source))
    }

    /// `wavevol measure`.
    pub fn measure(&self, source: Source) -> Result<MeasureReport, Error> {
        typed(|| self.command::<measure::Measure>()?.0.compute(source))
    }

    /// `wavevol backtest`.
    pub fn backtest(&self, source: Source) -> Result<BacktestReport, Error> {
        typed(|| {
            let (command, matches) = self.command::<backtest::BacktestCommand>()?;
            command.compute(source, &self.config(&command.common, &matches)?)
        })
    }

    /// `wavevol simulate`, with whether the true variances or jumps are wanted.
    pub fn simulate(&self, model: &str) -> Result<(Simulation, bool), Error> {
        typed(|| {
            let command = Simulate::augment_subcommands(blank()).disable_help_subcommand(true);
            let arguments = [&[model.into()], &self.flags[..]].concat();
            Simulate::from_arg_matches(&command.try_get_matches_from(arguments).map_err(usage)?)?
                .compute()
        })
    }

    /// `wavevol replay`, until the input ends or `call` is stopped. `take` is called on another thread.
    pub fn replay(
        &self,
        source: Source,
        call: &Call,
        take: impl FnMut(&Event) + Send + 'static,
    ) -> Result<(), Error> {
        typed(|| {
            let (command, matches) = self.command::<replay::Replay>()?;
            let config = self.config(&command.common, &matches)?;
            let output = &config.keys.output;
            let sink = |from| {
                let sink = Callback { take: Box::new(take), kinds: output.events(), from };
                Ok((output.quiet != Some(true)).then(|| Box::new(sink) as _))
            };
            command.play(source, &config, sink, || Ok(Signals::of(call.stop.subscribe())))
        })
    }

    /// For an engine or a monitor.
    pub fn setup(&self) -> Result<Setup, Error> {
        typed(|| {
            let (flags, matches) = parse::<MonitorFlags>(&[&self.flags])?;
            self.config(&flags.common, &matches).map(Setup)
        })
    }
}

impl Setup {
    /// With the files that the options name.
    pub fn config(&self) -> Result<crate::Config, Error> {
        typed(|| self.0.library().map_err(|error| ErrorKind::Options.mark(error)))
    }

    /// Those of one symbol.
    pub fn settings(&self, symbol: &Symbol) -> Result<Settings, Error> {
        typed(|| Ok(self.config()?.resolve(None)?.of(symbol).clone()))
    }

    /// The types of event that are wanted.
    pub fn events(&self) -> Vec<EventKind> {
        self.0.keys.output.events()
    }

    /// Gives a source the options of the input.
    pub fn source(&self, source: Source) -> Source {
        self.0.keys.input.apply(source)
    }

    /// What `--warm-up` names.
    pub fn warm_up(&self) -> Option<Source> {
        self.0.warm_up_source()
    }
}

struct Callback {
    take: Box<dyn FnMut(&Event) + Send>,
    kinds: Vec<EventKind>,
    from: Timestamp,
}

impl Sink for Callback {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        if self.kinds.contains(&event.kind()) && event.time >= self.from {
            (self.take)(event);
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
