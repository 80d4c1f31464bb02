//! Who may connect to the ports that a monitor opens.

use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::time::Duration;

use anyhow::{Context, ensure};
use socket2::TcpKeepalive;
use subtle::ConstantTimeEq;

/// A peer that has vanished without a reset is probed after this long.
const KEEP_ALIVE: Duration = Duration::from_secs(60);

#[derive(Clone, Default)]
pub(crate) struct Access {
    /// If there is one, every client must give it.
    pub(crate) token: Option<String>,
    /// Lets an address beyond loopback go without a token.
    pub(crate) allow_remote: bool,
}

pub(crate) fn is_token(token: &str, given: Option<&str>) -> bool {
    // Every byte of the token is compared, so the time shows neither its text nor its length.
    let given = given.unwrap_or_default().as_bytes();
    let padded: Vec<u8> =
        given.iter().copied().chain(std::iter::repeat(0)).take(token.len()).collect();
    (padded.ct_eq(token.as_bytes()) & given.len().ct_eq(&token.len())).into()
}

impl Access {
    pub(crate) fn token_from_environment() -> Option<String> {
        std::env::var("WAVEVOL_TOKEN").ok().filter(|token| !token.is_empty())
    }

    pub(crate) fn from_environment() -> Self {
        Self { token: Self::token_from_environment(), allow_remote: false }
    }

    pub(crate) fn admits(&self, given: Option<&str>) -> bool {
        self.token.as_ref().is_none_or(|token| is_token(token, given))
    }

    /// `address` is `HOST:PORT`, or just a port on the loopback interface.
    pub(crate) fn bind(&self, address: &str) -> anyhow::Result<TcpListener> {
        let full = address
            .trim_start_matches(':')
            .parse::<u16>()
            .map_or(address.into(), |port| format!("127.0.0.1:{port}"));
        let failed = || format!("cannot listen on {full}");
        let candidates: Vec<SocketAddr> = full.to_socket_addrs().with_context(failed)?.collect();
        ensure!(
            self.allow_remote
                || self.token.is_some()
                || candidates.iter().all(|candidate| candidate.ip().is_loopback()),
            "{full} is not a loopback address, so anyone could connect; set WAVEVOL_TOKEN, or add --allow-remote to go without a token"
        );
        let listener = TcpListener::bind(&candidates[..]).with_context(failed)?;
        // The default backlog turns away part of a crowd that reconnects at once.
        socket2::SockRef::from(&listener).listen(4096).with_context(failed)?;
        listener.set_nonblocking(true).with_context(failed)?;
        Ok(listener)
    }

    /// The next client. A lack of file descriptors passes, so failures are only waited out.
    pub(crate) async fn accept(
        listener: &tokio::net::TcpListener,
    ) -> (tokio::net::TcpStream, SocketAddr) {
        loop {
            let configure = |socket: &tokio::net::TcpStream| {
                socket.set_nodelay(true)?;
                socket2::SockRef::from(socket)
                    .set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEP_ALIVE))
            };
            match listener.accept().await.and_then(|client| configure(&client.0).map(|()| client)) {
                Ok(client) => return client,
                Err(error) => tracing::warn!("cannot accept a client: {error}"),
            }
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }
}
