//! The ports that a monitor opens, and its webhook.

use clap::Args;

use super::values::{count, one_of};
use crate::market::EventKind;
use crate::publish::{self, WebhookOptions};
use crate::wire::Access;

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Serving")]
pub(crate) struct AccessOptions {
    /// Let addresses other than loopback be bound without a token in WAVEVOL_TOKEN
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    allow_remote: Option<bool>,
}

impl AccessOptions {
    pub(crate) fn access(&self) -> Access {
        Access { allow_remote: self.allow_remote == Some(true), ..Access::from_environment() }
    }
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Serving")]
pub(crate) struct ServingOptions {
    /// Serve the dashboard, the REST routes, the WebSocket and metrics here, or off [default: 127.0.0.1:7878 for run and demo]
    #[arg(long, value_name = "ADDRESS")]
    http: Option<String>,
    /// Publish MessagePack here
    #[arg(long, value_name = "ADDRESS")]
    tcp: Option<String>,
    /// Host names, besides localhost, by which browsers may reach a monitor that has no token
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allow_host: Option<Vec<String>>,
    /// Further subscribers are refused [default: 1000]
    #[arg(long, value_name = "COUNT", value_parser = count(1, 100_000))]
    max_clients: Option<usize>,
    /// How many symbols have their volatility in /metrics [default: 100]
    #[arg(long, value_name = "COUNT")]
    metric_symbols: Option<usize>,
    /// Post confirmed jumps, co-jumps, alerts and stale feeds here; an address with a secret goes in WAVEVOL_WEBHOOK instead
    #[arg(long, value_name = "URL")]
    webhook: Option<String>,
    /// What the webhook takes: confirmed jumps, the starts of bursts, co-jumps, alerts, stale feeds [default: jump,cojump,alert,status]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(WebhookOptions::EVENTS, EventKind::name))]
    webhook_events: Option<Vec<EventKind>>,
    /// The most webhook calls in a minute [default: 60]
    #[arg(long, value_name = "COUNT", value_parser = count(1, 60_000))]
    webhook_rate: Option<usize>,
}

impl ServingOptions {
    /// A live monitor serves HTTP unless it is told not to, and takes a webhook from the environment.
    pub(crate) fn outlets(&self, access: &AccessOptions, is_live: bool) -> publish::Options {
        let usual = publish::Options::default();
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let webhook = |url| WebhookOptions {
            url,
            token: variable("WAVEVOL_WEBHOOK_TOKEN"),
            per_minute: self.webhook_rate.unwrap_or(60) as u32,
            events: self.webhook_events.clone().unwrap_or(WebhookOptions::DEFAULT_EVENTS.into()),
        };
        publish::Options {
            http: self.http.clone().filter(|address| address != "off"),
            http_by_default: is_live && self.http.is_none(),
            tcp: self.tcp.clone(),
            webhook: self
                .webhook
                .clone()
                .or_else(|| variable("WAVEVOL_WEBHOOK").filter(|_| is_live))
                .map(webhook),
            access: access.access(),
            admin_token: variable("WAVEVOL_ADMIN_TOKEN"),
            hosts: self.allow_host.clone().unwrap_or_default(),
            max_clients: self.max_clients.unwrap_or(usual.max_clients),
            metric_symbols: self.metric_symbols.unwrap_or(usual.metric_symbols),
            ..usual
        }
    }
}
