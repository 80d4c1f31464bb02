//! How a counterparty wants its logon and its requests.

use std::sync::Arc;

use rustls::ClientConfig;

use crate::settings::Schedule;

#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    pub(crate) sender: String,
    pub(crate) target: String,
    pub(crate) tls: Option<Arc<ClientConfig>>,
    pub(crate) hours: Option<Schedule>,
}
