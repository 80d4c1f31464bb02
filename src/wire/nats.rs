//! Reaching a NATS server, and naming subjects.

use std::str::FromStr;
use std::time::Duration;

use anyhow::Context;
use async_nats::{Client, ConnectOptions, Event, ServerAddr, ServerError};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use tokio::sync::mpsc::UnboundedSender;

use super::client::choose_tls_provider;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

/// A symbol as one token of a subject. Percent-decoding gives it back.
pub(crate) fn symbol_token(symbol: &str) -> String {
    utf8_percent_encode(symbol, ESCAPED).to_string()
}

/// One or more servers of a cluster, separated by commas.
#[derive(Clone)]
pub(crate) struct NatsAddress(Vec<ServerAddr>);

impl FromStr for NatsAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let servers = text.split(',').map(|server| server.trim().parse()).collect::<Result<_, _>>();
        servers.map(Self).map_err(|_| "expected an address such as nats://127.0.0.1:4222".into())
    }
}

/// Without any password that the address holds.
impl std::fmt::Debug for NatsAddress {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let servers: Vec<_> =
            self.0.iter().map(|server| format!("{}:{}", server.host(), server.port())).collect();
        f.write_str(&servers.join(","))
    }
}

fn refused_subject(event: &Event) -> Option<&str> {
    let Event::ServerError(ServerError::Other(text)) = event else { return None };
    text.strip_prefix("Permissions Violation for Publish to \"")?.split('"').next()
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

impl NatsAddress {
    /// `NATS_URL`, or the usual port of this machine.
    pub(crate) fn usual() -> anyhow::Result<Self> {
        variable("NATS_URL")
            .unwrap_or("nats://127.0.0.1:4222".into())
            .parse()
            .map_err(anyhow::Error::msg)
            .context("NATS_URL")
    }

    /// Takes credentials from the variables of the `nats` tool, or from the address. Once
    /// connected, the client reconnects for ever.
    pub(crate) async fn connect(&self) -> anyhow::Result<Client> {
        self.connect_with(None).await
    }

    /// `refusals` takes the subject of each publish that the server refuses, in place of the log.
    pub(crate) async fn connect_with(
        &self,
        refusals: Option<UnboundedSender<String>>,
    ) -> anyhow::Result<Client> {
        choose_tls_provider();
        let mut options = ConnectOptions::new()
            .name("wavevol")
            .ping_interval(Duration::from_secs(5))
            .reconnect_delay_callback(|attempts| {
                Duration::from_millis(50 * attempts.saturating_sub(1).min(20) as u64)
            })
            .event_callback(move |event| {
                match (refused_subject(&event), &refusals, &event) {
                    (Some(subject), Some(refusals), _) => drop(refusals.send(subject.into())),
                    (
                        ..,
                        Event::Connected | Event::Closed | Event::Draining | Event::ClientError(_),
                    ) => {}
                    _ => tracing::warn!("NATS: {event}"),
                }
                std::future::ready(())
            });
        let plain = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let user = self.0[0].username().map(plain);
        let password = self.0[0].password().map(plain);
        options = match (
            user.or_else(|| variable("NATS_USER")),
            password.or_else(|| variable("NATS_PASSWORD")),
        ) {
            (Some(user), Some(password)) => options.user_and_password(user, password),
            (user, _) => user
                .or_else(|| variable("NATS_TOKEN"))
                .into_iter()
                .fold(options, ConnectOptions::token),
        };
        if let Some(path) = variable("NATS_CREDS") {
            options = options
                .credentials_file(&path)
                .await
                .with_context(|| format!("cannot read NATS_CREDS, {path}"))?;
        }
        if let Some(path) = variable("NATS_NKEY") {
            let text = std::fs::read_to_string(&path)
                .context("cannot read the file that NATS_NKEY names")?;
            options = options.nkey(
                text.split_whitespace()
                    .find(|word| word.starts_with("SU"))
                    .context("NATS_NKEY holds no user seed")?
                    .into(),
            );
        }
        if let Some(path) = variable("NATS_CA") {
            options = options.add_root_certificates(path.into()).require_tls(true);
        }
        if let Some((certificate, key)) = variable("NATS_CERT").zip(variable("NATS_KEY")) {
            options = options.add_client_certificate(certificate.into(), key.into());
        }
        options
            .connect(&self.0)
            .await
            .map_err(|error| anyhow::anyhow!("cannot connect to NATS at {self:?}: {error}"))
    }
}
