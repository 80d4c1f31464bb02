//! Runs commands inside another program, which is how the Python package gets the same numbers.

use std::cell::RefCell;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use clap::{Args, CommandFactory, FromArgMatches};
use tokio::sync::watch;

use super::config::Configurable;
use super::options::OutputOptions;
use super::{Cli, Usage, output};
use crate::market::{EventKind, Symbol};
use crate::pipeline::locked;
use crate::service::Signals;
use crate::settings::Settings;

/// Stands in for the process's standard output and signals.
#[derive(Clone, Default)]
pub struct Call {
    written: Arc<Mutex<Vec<u8>>>,
    stop: watch::Sender<bool>,
}

thread_local!(static CURRENT: RefCell<Option<Call>> = const { RefCell::new(None) });

impl Write for Call {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        locked(&self.written).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn usage(error: clap::Error) -> Usage {
    Usage(super::gist(&error))
}

impl Call {
    /// Runs a command on this thread, and returns what it wrote.
    ///
    /// # Errors
    ///
    /// Whatever would have made the program exit with an error.
    pub fn run(&self, arguments: &[String]) -> anyhow::Result<Vec<u8>> {
        let matches =
            Cli::command().no_binary_name(true).try_get_matches_from(arguments).map_err(usage)?;
        CURRENT.set(Some(self.clone()));
        let outcome = super::execute(&matches);
        CURRENT.set(None);
        outcome.map(|()| std::mem::take(&mut *locked(&self.written)))
    }

    /// Ends a replay as Ctrl-C would.
    pub fn stop(&self) {
        self.stop.send_replace(true);
    }
}

/// The settings that these flags of `replay` give a symbol, and the types of event wanted.
///
/// # Errors
///
/// If a flag is wrong, or a file that one names.
pub fn settings(symbol: &Symbol, flags: &[String]) -> anyhow::Result<(Settings, Vec<EventKind>)> {
    let command =
        OutputOptions::augment_args(Configurable::augment_args(clap::Command::new("monitor")));
    let matches = command.no_binary_name(true).try_get_matches_from(flags).map_err(usage)?;
    let config = Configurable::from_arg_matches(&matches)?.load(&matches)?;
    Ok((config.settings(None)?.of(symbol).clone(), config.keys.output.events()))
}

/// Sends the lines of the log to `take`. Only the first call in a process counts.
pub fn log_to(take: fn(&[u8])) {
    output::start_logging(take);
}

pub(super) fn stdout() -> Box<dyn Write + Send> {
    CURRENT
        .with_borrow(Clone::clone)
        .map_or_else(|| Box::new(io::stdout()) as _, |call| Box::new(call) as _)
}

pub(super) fn signals() -> io::Result<Signals> {
    CURRENT
        .with_borrow(Clone::clone)
        .map_or_else(|| Signals::watch(false), |call| Ok(Signals::of(call.stop.subscribe())))
}
