//! The command line. It is public only so that the binary can call it.

mod analyze;
mod backtest;
mod config;
mod demo;
mod fit;
mod options;
mod output;
mod replay;
mod run;
mod series;
mod simulate;
mod study;

use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// Volatility forecasts and jump flags from a stream of ticks.
#[derive(Parser)]
#[command(name = "wavevol", version, max_term_width = 100, propagate_version = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch the monitor work on a simulated market
    #[command(after_help = "Example:\n  wavevol demo")]
    Demo(demo::Demo),
    /// Run the monitor over files, and write its events to standard output
    #[command(after_help = "Example:\n  wavevol replay trades.csv.gz --market-tz America/New_York")]
    Replay(replay::Replay),
    /// Run the monitor on live feeds
    #[command(after_help = "Example:\n  wavevol run --feed listen:127.0.0.1:7900 --bar 1s")]
    Run(run::Run),
    /// Score the forecasts on your own data, beside EWMA, GARCH and HAR
    #[command(after_help = "Example:\n  wavevol backtest bars.csv.gz --report report.html")]
    Backtest(backtest::BacktestCommand),
    /// Estimate one model from returns, prices or ticks
    #[command(after_help = "Example:\n  wavevol fit closes.csv --model fiegarch --report fit.html")]
    Fit(fit::FitCommand),
    /// Measure the wavelet variance, the memory and the tail index of a series
    #[command(after_help = "Example:\n  wavevol analyze closes.csv --to 2007-12-31")]
    Analyze(analyze::Analyze),
    /// Write simulated ticks or returns as CSV
    #[command(
        subcommand,
        after_help = "Example:\n  wavevol simulate market --duration 2d --seed 7"
    )]
    Simulate(simulate::Simulate),
    /// Rerun a Monte Carlo experiment, with our figures beside the published ones
    #[command(after_help = "Example:\n  wavevol study fiegarch --replications 100")]
    Study(study::Study),
}

/// A mistake on the command line that only shows once the arguments are put together.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// Runs the command given on the command line.
pub fn main() -> ExitCode {
    output::start_logging();
    // Whichever thread panics, and whatever the others are waiting for, the process ends here.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!("internal error, please report it: {panic}");
        std::process::exit(1);
    }));
    let matches = Cli::command().get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let flags = matches.subcommand().map_or(&matches, |(_, flags)| flags);
    let outcome = match cli.command {
        Command::Demo(command) => command.run(),
        Command::Replay(command) => command.run(flags),
        Command::Run(command) => command.run(flags),
        Command::Backtest(command) => command.run(flags),
        Command::Fit(command) => command.run(),
        Command::Analyze(command) => command.run(),
        Command::Simulate(command) => command.run(),
        Command::Study(command) => command.run(),
    };
    match outcome {
        Err(error) if !is_closed_pipe(&error) => {
            tracing::error!("{error:#}");
            ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
        }
        _ => ExitCode::SUCCESS,
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.map(io::Error::kind).any(|kind| kind == io::ErrorKind::BrokenPipe)
}
