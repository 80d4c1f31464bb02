//! The command's options inside another program, which is how Python's keywords mean the same.

mod request;

use clap::CommandFactory;

pub use super::simulate::Simulation;
pub use request::{Request, Setup};

use super::streams::CURRENT;
pub use super::streams::Call;
use super::usage::gist;
use super::{Cli, output};
use crate::error::{Error, Usage};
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
        let outcome = super::execute(&matches).map_err(|own| Error::of(own).into_cause());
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
    let read = || {
        let setup = Request { flags: flags.into(), ..Request::default() }.setup()?;
        Ok((setup.settings(symbol)?, setup.events()))
    };
    read().map_err(Error::into_cause)
}

/// Sends the lines of the log to `take`. Only the first call in a process counts.
pub fn log_to(take: fn(&[u8])) {
    output::start_logging(take);
}
