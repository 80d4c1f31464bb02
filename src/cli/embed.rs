//! Runs commands inside another program, which is how the Python package gets the same numbers.

use clap::{Args, CommandFactory, FromArgMatches};

use super::config::Configurable;
use super::options::OutputOptions;
use super::streams::CURRENT;
pub use super::streams::Call;
use super::usage::gist;
use super::{Cli, output};
use crate::error::Usage;
use crate::lock::locked;
use crate::market::{EventKind, Symbol};

use crate::settings::Settings;

fn usage(error: clap::Error) -> Usage {
    Usage(gist(&error))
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
