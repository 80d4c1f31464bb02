//! Reads the settings again at each SIGHUP. The sequencer alone holds those in force, so a reload
//! is applied whole or refused whole, and leaves nothing behind for the next.

use std::sync::Arc;

use anyhow::Context;
use tokio::sync::watch;

use super::signals::Signals;
use crate::feed::live::{FeedSpec, Feeds};
use crate::market::listed;
use crate::publish::Hub;
use crate::runtime::{Command, Control, Execution, Pipeline, lower_priority};
use crate::settings::SettingsBySymbol;
use crate::source::WarmUp;

/// What the config says now.
pub(crate) struct Reloaded {
    pub(crate) settings: SettingsBySymbol,
    pub(crate) feeds: Vec<FeedSpec>,
    /// If this cannot be opened, the rest still takes effect.
    pub(crate) warm_up: anyhow::Result<Option<WarmUp>>,
}

pub(crate) type Reload = Arc<dyn Fn() -> anyhow::Result<Reloaded> + Send + Sync>;

pub(super) struct Reloader {
    pub(super) read: Reload,
    pub(super) feeds: Box<Feeds>,
    /// As it was started.
    pub(super) pipeline: Pipeline,
    pub(super) control: Control,
    pub(super) hub: Option<Arc<Hub>>,
}

impl Reloader {
    /// A recovery replaces the settings, so reloads wait for its end.
    pub(super) async fn run(mut self, mut signals: Signals, mut recovered: watch::Receiver<bool>) {
        while recovered.wait_for(|&has_recovered| has_recovered).await.is_ok() {
            signals.hangup().await;
            match self.reload().await {
                Ok(()) => tracing::info!("reloaded the settings"),
                Err(error) => tracing::error!("cannot reload: {error:#}; kept the old settings"),
            }
        }
    }

    /// All that can fail comes before the first change.
    async fn reload(&mut self) -> anyhow::Result<()> {
        let read = self.read.clone();
        let Reloaded { settings, feeds, warm_up } =
            tokio::task::spawn_blocking(move || read()).await??;
        let settings = Arc::new(settings);
        let change = self.feeds.prepare_reload(&feeds, &settings, &self.pipeline.metrics)?;
        self.control
            .tell(Command::Reconfigure(settings.clone()))
            .await
            .context("the monitor is stopping")?;
        if let Some(hub) = &self.hub {
            hub.set_settings(settings.clone());
        }
        if let Err(error) = self.warm(warm_up, settings).await {
            tracing::error!("cannot warm up: {error:#}");
        }
        self.control.request_checkpoint();
        change.into_iter().for_each(|change| self.feeds.venues.apply(change));
        Ok(())
    }

    /// Offers the history to the symbols that are new or not yet ready.
    async fn warm(
        &self,
        warm_up: anyhow::Result<Option<WarmUp>>,
        settings: Arc<SettingsBySymbol>,
    ) -> anyhow::Result<()> {
        let has_monitors = self.pipeline.execution != Execution::JournalOnly;
        let Some(warm_up) = warm_up?.filter(|_| has_monitors) else { return Ok(()) };
        let symbols = self.control.stats(true).await.map(|stats| stats.symbols).unwrap_or_default();
        let mut limit = self.pipeline.limit.clone();
        limit.excluded =
            symbols.into_iter().filter(|each| each.is_ready).map(|each| each.symbol).collect();
        let learn = move || {
            lower_priority();
            warm_up.learn(settings, limit)
        };
        let learned = tokio::task::spawn_blocking(learn).await??;
        let symbols: Vec<_> = learned.iter().map(|(symbol, _)| symbol.clone()).collect();
        for (symbol, learned) in learned {
            self.control
                .tell(Command::Warm(symbol, learned.into()))
                .await
                .context("the monitor is stopping")?;
        }
        if !symbols.is_empty() {
            tracing::info!("warmed up {}", listed(&symbols));
        }
        Ok(())
    }
}
