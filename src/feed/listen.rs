//! Accepts ticks over TCP.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio_stream::wrappers::ReceiverStream;

use super::QUEUE;
use super::decode::{Decoder, Options};
use crate::pipeline::{ConnectionId, Message, Source};

/// Further senders wait until one leaves.
const MAX_SENDERS: usize = 256;

/// Binds `address`, which is `HOST:PORT` or just a port on the loopback interface.
pub(crate) async fn listen(
    address: &str,
    allow_remote: bool,
    input: u32,
    options: Options,
) -> anyhow::Result<Source> {
    let full = match address.trim_start_matches(':').parse::<u16>() {
        Ok(port) => format!("127.0.0.1:{port}"),
        Err(_) => address.into(),
    };
    let failed = || format!("cannot listen on {full}");
    let candidates: Vec<SocketAddr> =
        tokio::net::lookup_host(&full).await.with_context(failed)?.collect();
    ensure!(
        allow_remote || candidates.iter().all(|candidate| candidate.ip().is_loopback()),
        "{full} is not a loopback address, and anyone who reaches it could send ticks; add --allow-remote to accept that"
    );
    let listener = TcpListener::bind(&candidates[..]).await.with_context(failed)?;
    tracing::info!("listening for ticks on {}", listener.local_addr()?);
    let (sender, receiver) = mpsc::channel(QUEUE);
    tokio::spawn(accept(listener, sender, input, options));
    Ok(Box::pin(ReceiverStream::new(receiver)))
}

async fn accept(
    listener: TcpListener,
    sender: mpsc::Sender<Message>,
    input: u32,
    options: Options,
) {
    let seats = Arc::new(Semaphore::new(MAX_SENDERS));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((socket, peer)) => {
                let (sender, decoder) = (sender.clone(), Decoder::new(input, options.clone()));
                tokio::spawn(async move {
                    let connection = ConnectionId::unique();
                    if let Err(error) = receive(socket, decoder, connection, &sender).await {
                        tracing::warn!("dropped the sender at {peer}: {error:#}");
                    }
                    // If the router has gone, there is nobody left to tell.
                    let _ = sender.send(Message::Closed(connection)).await;
                    drop(seat);
                });
            }
            Err(error) => {
                // Usually a lack of file descriptors, which passes.
                tracing::warn!("cannot accept a sender: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

async fn receive(
    mut socket: TcpStream,
    mut decoder: Decoder,
    connection: ConnectionId,
    sender: &mpsc::Sender<Message>,
) -> anyhow::Result<()> {
    let mut is_at_end = false;
    while !is_at_end {
        let count = socket.read(decoder.space()).await?;
        decoder.filled(count);
        is_at_end = count == 0;
        loop {
            let batch = decoder.decode(is_at_end)?;
            if batch.is_empty() {
                break;
            } else if sender.send(Message::Batch(connection, batch)).await.is_err() {
                return Ok(());
            }
        }
    }
    Ok(())
}
