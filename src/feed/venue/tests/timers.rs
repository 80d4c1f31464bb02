//! What takes minutes or hours, over loopback sockets and on a simulated clock.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, interval, sleep_until};
use tokio_tungstenite::tungstenite::Message as Frame;

use super::{STEP, subscribe};
use crate::feed::venue::absence::{Absence, Hours, Verdict};
use crate::feed::venue::protocol;
use crate::feed::venue::protocol::Ending;
use crate::market::{Notice, Venue};
use crate::metrics::{FeedState, Metrics};
use crate::runtime::Message;

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);

/// What a feed sends within `length`, and when the server was called.
async fn run<F: Future<Output = Option<()>> + Send + 'static>(
    venue: Venue,
    length: Duration,
    serve: impl Fn(TcpStream, Instant) -> F,
) -> (Vec<Message>, Vec<Duration>, FeedState) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, metrics) =
        (listener.local_addr().unwrap().to_string(), Arc::<Metrics>::default());
    let (_feed, mut messages) = subscribe(venue, address, &Default::default(), &metrics);
    let (began, mut steps) = (Instant::now(), interval(STEP));
    let (mut sent, mut calls) = (Vec::new(), Vec::new());
    while began.elapsed() < length {
        tokio::select! {
            Some(message) = messages.recv() => sent.push(message),
            Ok((socket, _)) = listener.accept() => {
                socket.set_nodelay(true).unwrap();
                calls.push(began.elapsed());
                tokio::spawn(serve(socket, began));
            }
            _ = steps.tick() => {}
        }
    }
    (sent, calls, metrics.feeds()[venue.name()])
}

#[tokio::test(start_paused = true)]
async fn binances_limit_of_a_day_costs_no_trade() {
    let binance = async |socket, began: Instant| {
        let mut socket = tokio_tungstenite::accept_async(socket).await.ok()?;
        let end = Instant::now() + 24 * HOUR;
        socket.next().await?.ok()?;
        while Instant::now() < end {
            let id = began.elapsed().as_secs() + 1;
            tokio::select! {
                biased;
                () = sleep_until(began + Duration::from_secs(id)) => {
                    let trade = json!({"e": "trade", "s": "A", "t": id, "p": 1, "q": 1, "T": (1_700_000_000 + id) * 1000});
                    socket.send(Frame::text(trade.to_string())).await.ok()?;
                }
                frame = socket.next() => drop(frame?.ok()?),
            }
        }
        None
    };
    let (sent, calls, _) = run(Venue::Binance, 25 * HOUR, binance).await;
    let mut seconds = Vec::new();
    for message in sent {
        match message {
            Message::Batch(_, batch) => seconds.extend(
                batch.records.iter().map(|own| own.observation.start().as_nanos() / 1_000_000_000),
            ),
            other => assert!(matches!(other, Message::Notice(_, _, Notice::Restored)), "{other:?}"),
        }
    }
    assert!(calls.len() == 2 && calls[1] < 24 * HOUR, "{calls:?}");
    assert!(seconds.len() > 89_990 && seconds.windows(2).all(|pair| pair[1] == pair[0] + 1));
}

#[tokio::test(start_paused = true)]
async fn an_address_that_is_still_forbidden_after_a_bans_length_is_barred() {
    let forbid = async |mut socket: TcpStream, _| {
        socket.read_buf(&mut Vec::with_capacity(4096)).await.ok()?;
        socket.write_all(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n").await.ok()
    };
    let (_, calls, state) = run(Venue::Bybit, HOUR, forbid).await;
    assert!(
        calls.len() == 2 && calls[1] - calls[0] >= 10 * MINUTE && state == FeedState::Failed,
        "{calls:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn only_a_close_is_no_outage_and_not_for_ever() {
    use Ending::*;
    use Hours::*;
    // How the connection ends, whether it was idle, how later attempts end, and the minutes until an alarm.
    for (venue, first, was_idle, later, hours, expected) in [
        (Venue::Binance, Lost, Some(true), Lost, OpensIn(HOUR), 0),
        (Venue::Alpaca, Lost, Some(false), Lost, Unknown, 0),
        (Venue::Alpaca, Lost, None, Lost, Unknown, 0),
        (Venue::Alpaca, Lost, Some(true), Busy, Unknown, 10),
        (Venue::Alpaca, Renewed, Some(true), Busy, Open, 1),
        (Venue::Fix, LoggedOut, None, LoggedOut, Unknown, 0),
        (Venue::Fix, LoggedOut, Some(false), OutsideHours, Open, 1),
        (Venue::Fix, LoggedOut, Some(false), LoginRefused, Unknown, 11),
        (Venue::Fix, LoggedOut, Some(false), OutsideHours, Unknown, 4 * 24 * 60),
        (Venue::Fix, OutsideHours, None, Lost, Unknown, 4 * 24 * 60),
        (Venue::Databento, Lost, Some(false), Lost, Open, 1),
    ] {
        let (mut absence, protocol) = (Absence::default(), protocol(venue));
        let mut verdict = absence.judge(protocol, first, was_idle, hours);
        let mut minutes = 0;
        while verdict != Verdict::Outage && minutes < 10_000 {
            tokio::time::advance(MINUTE).await;
            (verdict, minutes) = (absence.judge(protocol, later, None, hours), minutes + 1);
        }
        assert_eq!(minutes, expected, "{venue:?} {first:?} {was_idle:?} {later:?} {hours:?}");
    }
}
