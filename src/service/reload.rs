//! Reads the settings again at each SIGHUP. The sequencer alone holds those in force, so a reload
//! is applied whole or refused whole, and leaves nothing behind for the next.

use std::sync::Arc;

use anyhow::Context;
use tokio::sync::watch;

use super::feeds::Feeds;
use super::signals::Signals;
use super::spec::FeedSpec;
use crate::runtime::{Command, Control, Pipeline};
use crate::settings::SettingsBySymbol;

/// Reads the settings and the feeds again.
pub(crate) type Reload =
    Arc<dyn Fn() -> anyhow::Result<(SettingsBySymbol, Vec<FeedSpec>)> + Send + Sync>;

pub(super) struct Reloader {
    pub(super) read: Reload,
    pub(super) feeds: Box<Feeds>,
    /// As it was started.
    pub(super) pipeline: Pipeline,
    pub(super) control: Control,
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
        let (settings, specs) = tokio::task::spawn_blocking(move || read()).await??;
        let settings = Arc::new(settings);
        let change = self.feeds.prepare_reload(&specs, &settings, &self.pipeline.metrics)?;
        self.control
            .tell(Command::Reconfigure(settings))
            .await
            .context("the monitor is stopping")?;
        self.control.request_checkpoint();
        change.into_iter().for_each(|change| self.feeds.apply(change));
        Ok(())
    }
}
