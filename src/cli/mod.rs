//! The command line. It is public only so that the binary and the Python package can call it.

mod analyze;
mod backtest;
mod bench;
mod check;
mod cluster;
mod config;
mod correlate;
mod demo;
pub mod embed;
mod fit;
mod inspect;
mod measure;
mod options;
mod output;
mod replay;
mod run;
mod series;
mod simulate;
mod state;
mod streams;
mod study;
mod subscribe;
mod top;
mod training;
mod usage;
mod view;

use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::error::{Error, Usage};
use crate::feed::live::VenuesFailed;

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
    /// Replay files or a recording, and serve the dashboard of all of it until stopped
    #[command(after_help = "Example:\n  wavevol view USDJPY-2016-06.csv.gz --market fx")]
    View(view::View),
    /// Run the monitor on live feeds
    #[command(after_help = "Example:\n  wavevol run --feed binance:BTCUSDT,ETHUSDT")]
    Run(Box<run::Run>),
    /// Show how a file is read
    #[command(after_help = "Example:\n  wavevol inspect BTCUSDT-trades-2025-01-01.zip")]
    Inspect(inspect::Inspect),
    /// List the symbols of a stopped monitor, or remove or reset some
    #[command(after_help = "Example:\n  wavevol state /var/lib/wavevol --remove LUNAUSDT")]
    State(state::State),
    /// Write a running monitor's events as lines
    #[command(
        after_help = "Example:\n  wavevol subscribe 127.0.0.1:7878 --symbols BTCUSDT --events jump"
    )]
    Subscribe(subscribe::Subscribe),
    /// Watch a running monitor as a live table
    #[command(after_help = "Example:\n  wavevol top 127.0.0.1:7878")]
    Top(top::Top),
    /// Write feeds or files to a cluster's log
    #[command(
        after_help = "Example:\n  wavevol ingest --nats nats://127.0.0.1:4222 --feed binance:BTCUSDT"
    )]
    Ingest(cluster::Ingest),
    /// Run the monitors of a share of a cluster's symbols
    #[command(after_help = "Example:\n  wavevol work --nats nats://127.0.0.1:4222 --bar 1s")]
    Work(cluster::Work),
    /// Show the owner and the lag of each of a cluster's partitions
    #[command(after_help = "Example:\n  wavevol status --nats nats://127.0.0.1:4222")]
    Status(cluster::Status),
    /// Score the forecasts on your own data beside EWMA, GARCH and HAR, and with --terms the outlook
    #[command(
        after_help = "Example:\n  wavevol backtest bars.csv.gz --terms 1day,5days --report report.html"
    )]
    Backtest(backtest::BacktestCommand),
    /// Estimate one model from returns, prices or ticks
    #[command(after_help = "Example:\n  wavevol fit closes.csv --model fiegarch --report fit.html")]
    Fit(fit::FitCommand),
    /// Measure the wavelet variance, the memory and the tail index of a series, or the wavelet
    /// correlation of several
    #[command(after_help = "Example:\n  wavevol analyze closes.csv --to 2007-12-31")]
    Analyze(analyze::Analyze),
    /// Measure each day's realised variance, its jumps and its scales
    #[command(
        after_help = "Example:\n  wavevol measure trades.csv.gz --market XNYS --report days.html"
    )]
    Measure(measure::Measure),
    /// Write simulated ticks or returns as CSV
    #[command(
        subcommand,
        after_help = "Example:\n  wavevol simulate market --duration 2d --seed 7"
    )]
    Simulate(simulate::Simulate),
    /// Rerun a Monte Carlo experiment, with our figures beside the published ones
    #[command(after_help = "Example:\n  wavevol study fiegarch --replications 100")]
    Study(study::Study),
    /// Measure this machine
    #[command(
        subcommand,
        after_help = "Example:\n  wavevol bench latency --rate 100000 --symbols 1000"
    )]
    Bench(bench::Bench),
    #[command(hide = true)]
    OutlookFeatures(training::OutlookFeatures),
    /// Print completions for a shell
    #[command(
        after_help = "Example:\n  wavevol completions bash > ~/.local/share/bash-completion/completions/wavevol"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command given on the command line.
pub fn main() -> ExitCode {
    output::start_logging(output::to_stderr);
    // Whichever thread panics, and whatever the others are waiting for, the process ends here.
    std::panic::set_hook(Box::new(|panic| {
        if !crate::feed::is_guarded() {
            crate::log::abort(format!("internal error, please report it: {panic}"));
        }
    }));
    let code =
        match execute(&Cli::command().get_matches()).map_err(|own| Error::of(own).into_cause()) {
            Err(error) if !is_closed_pipe(&error) => {
                tracing::error!("{error:#}");
                let refusal = error.downcast_ref::<VenuesFailed>().map(|failed| failed.exit_code);
                ExitCode::from(if error.is::<Usage>() { 2 } else { refusal.unwrap_or(1) })
            }
            _ => ExitCode::SUCCESS,
        };
    crate::log::flush();
    code
}

fn execute(matches: &clap::ArgMatches) -> anyhow::Result<()> {
    let flags = matches.subcommand().map_or(matches, |(_, flags)| flags);
    match Cli::from_arg_matches(matches)?.command {
        Command::Demo(command) => command.run(),
        Command::Replay(command) => command.run(flags),
        Command::View(command) => command.run(flags),
        Command::Run(command) => command.run(flags),
        Command::Inspect(command) => command.run(flags),
        Command::State(command) => command.run(),
        Command::Subscribe(command) => command.run(),
        Command::Top(command) => command.run(),
        Command::Ingest(command) => command.run(flags),
        Command::Work(command) => command.run(flags),
        Command::Status(command) => command.run(),
        Command::Completions { shell } => print_completions(shell),
        Command::Backtest(command) => command.run(flags),
        Command::OutlookFeatures(command) => command.run(flags),
        Command::Fit(command) => command.run(),
        Command::Analyze(command) => command.run(),
        Command::Measure(command) => command.run(),
        Command::Simulate(command) => command.run(),
        Command::Study(command) => command.run(),
        Command::Bench(command) => command.run(),
    }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "wavevol", &mut script);
    Ok(io::Write::write_all(&mut io::stdout(), &script)?)
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.map(io::Error::kind).any(|kind| kind == io::ErrorKind::BrokenPipe)
}
