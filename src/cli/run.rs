//! `wavevol run`.

use std::sync::Arc;
use std::time::Instant;

use clap::{ArgMatches, Args};

use super::check::CheckOptions;
use super::config::{Config, Configurable};
use super::options::{
    AccessOptions, FeedOptions, FixOptions, HistoryOptions, NatsOptions, OutputOptions,
    RecordOptions, ServingOptions, StateOptions,
};
use super::output;
use crate::engine::{Mode, RunCounters};
use crate::feed::live::{self, FeedSpec, Feeds};
use crate::market::Timestamp;
use crate::service::{Input, Reloaded, Service, Signals, StorageOptions};
use crate::settings::SettingsBySymbol;
use crate::source::{Prepared, WarmUp};

#[derive(Args)]
pub(super) struct Run {
    #[command(flatten)]
    _feed: FeedOptions,
    #[command(flatten)]
    _fix: FixOptions,
    #[command(flatten)]
    check: CheckOptions,
    #[command(flatten)]
    common: Configurable,
    #[command(flatten)]
    _output: OutputOptions,
    #[command(flatten)]
    _state: StateOptions,
    #[command(flatten)]
    _record: RecordOptions,
    #[command(flatten)]
    _history: HistoryOptions,
    #[command(flatten)]
    _serving: ServingOptions,
    #[command(flatten)]
    _access: AccessOptions,
    #[command(flatten)]
    _nats: NatsOptions,
}

pub(super) fn feed_options(
    config: &Config,
    specs: &[FeedSpec],
    settings: &SettingsBySymbol,
    warms_up: bool,
) -> anyhow::Result<live::FeedOptions> {
    let keys = &config.keys;
    let feeds = keys.feeds.clone();
    Ok(live::FeedOptions {
        decode: config.decode(),
        access: keys.access.access(),
        nats: keys.nats.nats.clone(),
        seed: feeds.seed.unwrap_or(1),
        warms_up,
        buys_history: feeds.databento_history == Some(true),
        stale_after: feeds.stale_after,
        socket_urls: feeds.feed_url.unwrap_or_default(),
        rest_urls: feeds.rest_url.unwrap_or_default(),
        fix: keys.fix.counterparty(specs, &settings.common.market_zone)?,
        refusal_exit_code: feeds.refusal_exit_code.unwrap_or(1),
    })
}

/// A monitor on live feeds, without its outputs. SIGHUP makes it read `common` again.
pub(super) fn over_feeds(
    config: &Config,
    common: &Configurable,
    flags: &ArgMatches,
    signals: &Signals,
) -> anyhow::Result<Service> {
    let keys = &config.keys;
    let specs = config.keys.feeds.specs()?;
    let Prepared { settings, history, mut names, .. } = config.prepare(&[])?;
    let is_daily_history = history.as_ref().is_some_and(WarmUp::is_daily);
    let warms_up =
        keys.start.asks_feeds_for_history() || (!settings.common.is_daily() && is_daily_history);
    let options = feed_options(config, &specs, &settings, warms_up)?;
    let stale_after = options.stale_after;
    let input = Input::Feeds(Feeds::new(specs, options, &mut names).into());
    let common = common.clone();
    let flags = flags.clone();
    let fixed = config.fixed_keys.clone();
    let reload = move || {
        let config = common.load(&flags)?;
        config.check_reloadable(&fixed, &flags)?;
        let settings = config.settings(None)?;
        // A pipe was read to its end at the start.
        let is_pipe = config.keys.start.warm_up_file().is_some_and(|path| {
            path.as_os_str() == "-"
                || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
        });
        let warm_up = if is_pipe { Ok(None) } else { config.warm_up(&settings) };
        Ok(Reloaded { settings, feeds: config.keys.feeds.specs()?, warm_up })
    };
    let mode = Mode::Live { stale_after: stale_after.map(Into::into) };
    crate::log::start_queue();
    Ok(Service {
        history,
        counters: RunCounters::new(names, keys.input.strict == Some(true)),
        reload: Some((signals.clone(), Arc::new(reload))),
        ..Service::new(keys.output.pipeline(settings, mode, &keys.start), input)
    })
}

impl Run {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let began = Instant::now();
        let config = self.common.load(flags)?;
        if self.check.check {
            return self.check.run(&config);
        }
        let signals = Signals::watch(true)?;
        let keys = &config.keys;
        let service = Service {
            sink: keys.output.sink(Timestamp::MIN)?,
            outlets: keys.outlets(true),
            storage: StorageOptions {
                state: keys.state.state(),
                recording: keys.record.recording(),
                history: keys.history.history(),
            },
            ..over_feeds(&config, &self.common, flags, &signals)?
        };
        output::log_summary(&service.run(signals.stopped())?, began, &keys.output);
        Ok(())
    }
}
