//! `wavevol run`.

use std::time::Instant;

use clap::{ArgMatches, Args, FromArgMatches};

use super::config::{Configurable, Prepared};
use super::options::{FeedOptions, OutputOptions};
use super::{Usage, output};
use crate::market::Span;
use crate::pipeline::{Ledger, Mode};
use crate::service::{self, FeedSpec, Files, Service};

/// The simulated market warms up on this many bars, but on no more than two days.
const SIMULATED_BARS: i64 = 3000;

#[derive(Args)]
pub(super) struct Run {
    #[command(flatten)]
    common: Configurable,
    #[command(flatten)]
    feeds: FeedOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl Run {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let began = Instant::now();
        let mut config = self.common.load(flags)?;
        config.keys.feeds.update_from_arg_matches(flags)?;
        config.keys.output.update_from_arg_matches(flags)?;
        let keys = &config.keys;
        let feeds = keys
            .feeds
            .feed
            .as_deref()
            .ok_or(Usage("give a feed, as in --feed sim or --feed stdin".into()))?;
        if (1..feeds.len())
            .any(|i| !matches!(feeds[i], FeedSpec::Listen(_)) && feeds[..i].contains(&feeds[i]))
        {
            return Err(Usage("the same feed is given twice".into()).into());
        }
        if keys.feeds.stale_after == Some(Span::ZERO) {
            return Err(Usage("--stale-after must be longer than zero".into()).into());
        }
        let Prepared { plan, history, mut names, .. } = config.prepare(&[])?;
        let simulated_history = plan.common.bar.times(SIMULATED_BARS).min(Span::DAY.times(2));
        let options = service::FeedOptions {
            decode: config.decode(),
            allow_remote: keys.feeds.allow_remote == Some(true),
            seed: keys.feeds.seed.unwrap_or(1),
            simulated_history: if keys.start.asks_feeds_for_history() {
                simulated_history
            } else {
                Span::ZERO
            },
        };
        let mode = Mode::Live { stale_after: keys.feeds.stale_after.map(Into::into) };
        let service = Service {
            pipeline: keys.output.pipeline(plan, mode, &keys.start)?,
            history: history.map(Files::into_history),
            inputs: feeds.iter().map(|feed| feed.prepare(&options, &mut names)).collect(),
            sink: output::event_sink(&keys.output)?,
            ledger: Ledger::new(names, keys.input.strict == Some(true)),
        };
        output::log_summary(&service.run()?, began, &keys.output);
        Ok(())
    }
}
