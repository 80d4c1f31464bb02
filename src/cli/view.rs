//! `wavevol view`.

use std::path::PathBuf;

use clap::{ArgMatches, Args, ValueHint};

use super::config::Configurable;
use super::options::{AccessOptions, HistoryOptions};
use super::replay::{over_files, over_recording};
use super::streams;
use crate::error::Usage;
use crate::market::Timestamp;
use crate::publish;
use crate::source::Source;

#[derive(Args)]
pub(super) struct View {
    /// Files of trades, quotes or bars, folders of them, or one recording, as for replay
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    files: Vec<PathBuf>,
    /// Serve the dashboard here [default: 127.0.0.1:7878, or a free port]
    #[arg(long, value_name = "ADDRESS")]
    http: Option<String>,
    /// Host names, besides localhost, by which browsers may reach a view that has no token
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allow_host: Option<Vec<String>>,
    #[command(flatten)]
    common: Configurable,
    #[command(flatten)]
    history: HistoryOptions,
    #[command(flatten)]
    _access: AccessOptions,
}

impl View {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        if self.http.as_deref() == Some("off") {
            return Err(Usage("a view is its dashboard, so --http cannot be off".into()).into());
        }
        let config = self.common.load(flags)?;
        let keys = &config.keys;
        let mut source = Source::files(&self.files);
        let mut service = match source.take_recording()? {
            Some(recording) => over_recording(recording, &config, None, Timestamp::MIN)?,
            None => over_files(&config, source, None, true)?,
        };
        service.is_view = true;
        // The config may be that of a running monitor, whose history, ports and outlets are its own.
        service.storage.history = self.history.history();
        let of_file = keys.serving.outlets(&keys.access, false);
        service.outlets = publish::Options {
            events: keys.output.events(),
            http_by_default: self.http.is_none(),
            http: self.http,
            hosts: self.allow_host.unwrap_or(of_file.hosts),
            access: of_file.access,
            ..publish::Options::default()
        };
        let summary = service.run(streams::signals()?.stopped())?;
        crate::source::ensure_mostly_used(summary.rows, &summary.counters.rejected)
    }
}
