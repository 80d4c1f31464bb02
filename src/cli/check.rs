//! `wavevol run --check`.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::{Args, ValueHint};

use super::config::Config;
use super::options::duration;
use super::run::feed_options;
use crate::market::listed;
use crate::service::check::{Check, Outcome, Step};

const USUAL_WAIT: Duration = Duration::from_secs(10);
/// Where a step's detail begins.
const INDENT: usize = 25;

#[derive(Args)]
#[command(next_help_heading = "Checking")]
pub(super) struct CheckOptions {
    /// Try each feed, report its connection, login, subscription, first tick, clock and candles, and exit
    #[arg(long)]
    pub(super) check: bool,
    /// How long to wait for ticks [default: 10s]
    #[arg(long, value_name = "DURATION", requires = "check", value_parser = duration)]
    check_for: Option<Duration>,
    /// Save the venues' raw frames to this new file, without secrets, for a bug report
    #[arg(long, value_name = "FILE", requires = "check", value_hint = ValueHint::FilePath)]
    check_frames: Option<PathBuf>,
}

impl CheckOptions {
    pub(super) fn run(&self, config: &Config) -> anyhow::Result<()> {
        let specs = config.keys.feeds.specs()?;
        let settings = config.settings(None)?;
        let options =
            feed_options(config, &specs, &settings, config.keys.start.asks_feeds_for_history())?;
        let create = |path: &PathBuf| -> anyhow::Result<Mutex<Box<dyn Write>>> {
            let file = File::create_new(path)
                .with_context(|| format!("cannot create {}", path.display()))?;
            Ok(Mutex::new(Box::new(BufWriter::new(file))))
        };
        let frames = self.check_frames.as_ref().map(create).transpose()?;
        let duration = self.check_for.unwrap_or(USUAL_WAIT);
        let feeds = Check { specs, options, settings: settings.into(), duration, frames }.run()?;
        let mut out = std::io::stdout().lock();
        for (feed, steps) in &feeds {
            writeln!(out, "{feed}")?;
            steps.iter().try_for_each(|step| writeln!(out, "{}", line(step)))?;
        }
        let has_failed = |steps: &[Step]| steps.iter().any(|step| step.outcome == Outcome::Failed);
        let failed: Vec<_> =
            feeds.iter().filter(|(_, steps)| has_failed(steps)).map(|(feed, _)| feed).collect();
        ensure!(failed.is_empty(), "the check of {} has failed", listed(&failed));
        Ok(())
    }
}

fn line(Step { name, outcome, detail }: &Step) -> String {
    let outcome = match outcome {
        Outcome::Skipped => "skipped",
        Outcome::Ok => "ok",
        Outcome::Warning => "warning",
        Outcome::Failed => "FAILED",
    };
    let detail = detail.replace('\n', &format!("\n{:INDENT$}", ""));
    format!("  {name:<13} {outcome:<8} {detail}").trim_end().into()
}
