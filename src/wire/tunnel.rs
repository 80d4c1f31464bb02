//! Outgoing TCP, through the proxy that the environment names.

use anyhow::{Context, bail, ensure};
use hyper::Uri;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, lookup_host};

const MAX_ANSWER: usize = 16 << 10;

/// `host` is as in a URL. Returns the proxy's address too, if there is one.
pub(crate) async fn connect_tcp(
    host: &str,
    port: u16,
) -> anyhow::Result<(TcpStream, Option<String>)> {
    let target = format!("{host}:{port}");
    // A tunnel is what `HTTPS_PROXY` is for, whatever it carries.
    let uri: Uri = format!("https://{target}").parse()?;
    let Some(proxy) = Matcher::from_env().intercept(&uri) else {
        return Ok((connect(&target).await?, None));
    };
    let uri = proxy.uri();
    let address = format!("{}:{}", uri.host().unwrap_or_default(), uri.port_u16().unwrap_or(80));
    let socket = tunnel(&proxy, &address, &target)
        .await
        .with_context(|| format!("through the proxy {address}, which NO_PROXY can bypass"))?;
    Ok((socket, Some(address)))
}

async fn connect(address: &str) -> anyhow::Result<TcpStream> {
    let found = lookup_host(address).await.context("the host's name is not found")?;
    let socket = TcpStream::connect(&*found.collect::<Vec<_>>()).await?;
    socket.set_nodelay(true)?;
    Ok(socket)
}

async fn tunnel(proxy: &Intercept, address: &str, target: &str) -> anyhow::Result<TcpStream> {
    ensure!(proxy.uri().scheme_str() == Some("http"), "only an http:// proxy can be used");
    let mut request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n");
    if let Some(login) = proxy.basic_auth() {
        request += &format!("Proxy-Authorization: {}\r\n", login.to_str()?);
    }
    let mut socket = connect(address).await?;
    socket.write_all((request + "\r\n").as_bytes()).await?;
    // Byte by byte: hyper's tunnel reads ahead, and loses the greeting of a server that speaks first.
    let mut answer = Vec::new();
    while !answer.ends_with(b"\r\n\r\n") {
        ensure!(answer.len() < MAX_ANSWER, "its answer is over the limit of 16 KiB");
        answer.push(socket.read_u8().await.context("it hung up")?);
    }
    let answer = String::from_utf8_lossy(&answer);
    match answer.split_whitespace().nth(1).and_then(|status| status.parse().ok()) {
        Some(200..300) => Ok(socket),
        Some(407) => bail!("it wants a login, as in HTTPS_PROXY=http://USER:PASSWORD@HOST:PORT"),
        Some(status) => bail!("it answered {status}"),
        None => bail!("it does not speak HTTP"),
    }
}
