//! Eight days of a market that closes, over loopback sockets and on a simulated clock. Every timer
//! of the sessions and the sequencer runs its full length.

use std::sync::{Arc, Mutex};

use futures_util::{SinkExt, StreamExt};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, interval, sleep};
use tokio_tungstenite::tungstenite::Message as Frame;

use super::{STEP, subscribe};
use crate::engine::{
    BufferedShards, ClosePolicy, Downstream, Mode, Now, Output, Sequencer, SequencerOptions,
    ShardOptions, SymbolLimit,
};
use crate::feed::venue::fix;
use crate::lock::locked;
use crate::market::{EventKind, Payload, Span, State, Timestamp, Venue};
use crate::metrics::{FeedState, Metrics};
use crate::runtime::Message;
use crate::settings::{Settings, SettingsBySymbol};

/// Monday 2026-01-05 14:30 UTC, when New York opens.
const FIRST_OPEN: Timestamp = Timestamp::from_nanos(1_767_623_400_000_000_000);
const SESSION: Span = Span::MINUTE.times(390);
const TRADE_EVERY: Span = Span::SECOND.times(10);
const TRADING_DAYS: usize = 6;

/// The venue's side, shared by its connections.
struct Market {
    began: Instant,
    log: Mutex<Log>,
}

#[derive(Debug, Default)]
struct Log {
    /// By day.
    trades: [usize; 8],
    has_refused_key: bool,
    /// Connections that we left without a logout or a close frame.
    broken_off: usize,
    connections_at_night: usize,
    /// Alpaca's one place is taken until then.
    taken_until: Option<Timestamp>,
}

impl Market {
    fn now(&self) -> Timestamp {
        FIRST_OPEN + self.began.elapsed().into()
    }

    /// The day from 0, and the time since its open.
    fn day(time: Timestamp) -> (i64, Span) {
        let day = time.since(FIRST_OPEN).count(Span::DAY);
        (day, time.since(FIRST_OPEN + Span::DAY.times(day)))
    }

    fn is_open(time: Timestamp) -> bool {
        let (day, since_open) = Self::day(time);
        day % 7 < 5 && since_open < SESSION
    }

    /// The next trade's time and price. Each night moves the price by 3%.
    async fn next_trade(&self) -> Option<(Timestamp, f64)> {
        let time = self.now().floor(TRADE_EVERY) + TRADE_EVERY;
        sleep(time.since(self.now()).into()).await;
        let (day, noise) =
            (Self::day(time).0, fastrand::Rng::with_seed(time.as_nanos() as u64).f64());
        Self::is_open(time).then(|| {
            locked(&self.log).trades[day as usize] += 1;
            (time, 100.0 * 1.03_f64.powi(day as i32) * (1.0 + 4e-4 * noise))
        })
    }

    /// Once, on the second night.
    fn refuses_key(&self) -> bool {
        let is_due = self.now() > FIRST_OPEN + Span::HOUR.times(36);
        is_due && !std::mem::replace(&mut locked(&self.log).has_refused_key, true)
    }
}

/// Takes logons from half an hour before the open, and logs out at the close.
async fn counterparty(market: Arc<Market>, mut socket: TcpStream) -> Option<()> {
    let takes_logons = |now| Market::is_open(now) || Market::is_open(now + Span::MINUTE.times(30));
    let (mut bytes, mut number) = (Vec::new(), 0);
    let (mut is_subscribed, mut has_logged_out) = (false, false);
    loop {
        let found = fix::find_message(&bytes).unwrap();
        let message = String::from_utf8(bytes.drain(..found.end).collect()).unwrap();
        let is = |kind: &str| message.contains(&format!("\x0135={kind}\x01"));
        let answer = if is("A") && !takes_logons(market.now()) {
            "35=5|58=Logon attempt not within session time".into()
        } else if is("A") && market.refuses_key() {
            "35=5|58=Invalid password".into()
        } else if is("A") {
            "35=A|98=0|108=30".into()
        } else if is("1") {
            "35=0|112=alive".into()
        } else if is("5") && !has_logged_out {
            "35=5".into()
        } else if !message.is_empty() {
            is_subscribed |= is("V");
            continue;
        } else {
            tokio::select! {
                biased;
                trade = market.next_trade(), if is_subscribed && !has_logged_out => match trade {
                    Some((_, price)) => format!("35=X|262=1|268=1|279=0|269=2|270={price}|271=1"),
                    None if takes_logons(market.now()) => continue,
                    None => "35=5|58=End of day".to_owned(),
                },
                read = socket.read_buf(&mut bytes) => {
                    if read.is_ok_and(|count| count > 0) {
                        continue;
                    }
                    locked(&market.log).broken_off += usize::from(!has_logged_out);
                    return None;
                }
            }
        };
        number += 1;
        has_logged_out |= answer.starts_with("35=5");
        let now = market.now().to_jiff().strftime("%Y%m%d-%H:%M:%S%.3f");
        let (kind, body) = answer.split_at(4);
        let text = format!("{kind}|34={number}|52={now}{body}");
        let fields = text.split('|').filter_map(|field| field.split_once('='));
        let fields = fields.map(|(tag, value)| (tag.parse().unwrap(), value.into()));
        socket.write_all(fix::compose("FIX.4.4", fields).as_bytes()).await.ok()?;
    }
}

/// Allows one connection, frees its place after 5 s, and drops it every night.
async fn alpaca(market: Arc<Market>, socket: TcpStream) -> Option<()> {
    let mut socket = tokio_tungstenite::accept_async(socket).await.ok()?;
    socket.send(Frame::text(r#"[{"T":"success","msg":"connected"}]"#)).await.ok()?;
    socket.next().await?.ok()?;
    let is_taken = locked(&market.log).taken_until > Some(market.now());
    if is_taken || market.refuses_key() {
        let refusal =
            json!([{"T": "error", "code": if is_taken { 406 } else { 402 }, "msg": "no"}]);
        return socket.send(Frame::text(refusal.to_string())).await.ok();
    }
    locked(&market.log).taken_until = Some(Timestamp::MAX);
    socket.send(Frame::text(r#"[{"T":"success","msg":"authenticated"}]"#)).await.ok()?;
    socket.next().await?.ok()?;
    let maintenance = (market.now() - Span::HOUR.times(4)).floor(Span::DAY) + Span::HOUR.times(28);
    let is_orderly = loop {
        tokio::select! {
            biased;
            trade = market.next_trade() => if let Some((time, price)) = trade {
                let trade = json!([{"T": "t", "S": "A", "p": price, "s": 1, "t": time.to_string()}]);
                socket.send(Frame::text(trade.to_string())).await.ok()?;
            } else if market.now() >= maintenance {
                break true;
            },
            frame = socket.next() => match frame {
                Some(Ok(Frame::Close(_))) => break true,
                Some(Ok(_)) => {}
                _ => break false,
            },
        }
    };
    let mut log = locked(&market.log);
    log.broken_off += usize::from(!is_orderly);
    log.taken_until = Some(market.now() + Span::SECOND.times(5));
    None
}

async fn serve(market: Arc<Market>, listener: TcpListener, venue: Venue) {
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        locked(&market.log).connections_at_night += usize::from(!Market::is_open(market.now()));
        match venue {
            Venue::Fix => drop(tokio::spawn(counterparty(market.clone(), socket))),
            _ => drop(tokio::spawn(alpaca(market.clone(), socket))),
        }
    }
}

/// Returns how many connections were made while the market was closed.
async fn run_week(venue: Venue, hours: Option<crate::Market>) -> usize {
    // The sessions' jitter.
    fastrand::seed(1);
    let builder = Settings::builder();
    let common =
        hours.into_iter().fold(builder, |builder, market| builder.market(market)).build().unwrap();
    let settings = Arc::new(SettingsBySymbol { common, ..Default::default() });
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, metrics) =
        (listener.local_addr().unwrap().to_string(), Arc::<Metrics>::default());
    let market = Arc::new(Market { began: Instant::now(), log: Mutex::default() });
    tokio::spawn(serve(market.clone(), listener, venue));
    let (_feed, mut messages) = subscribe(venue, address, &settings, &metrics);

    let shard = ShardOptions {
        policy: ClosePolicy::InOrder,
        events: EventKind::ALL.into(),
        keeps_history: false,
    };
    let (mode, limit) = (Mode::Live { stale_after: None }, SymbolLimit::new(1, None));
    let options = SequencerOptions { settings, mode, limit, keeps_state: false };
    let mut sequencer = Sequencer::new(options, BufferedShards::new(1, &shard));
    let (mut states, mut ticks) = (Vec::new(), [0; 8]);
    let mut steps = interval(STEP);
    while market.now() < FIRST_OPEN + Span::DAY.times(7) + SESSION + Span::HOUR {
        let message = tokio::select! {
            biased;
            message = messages.recv() => Some(message.expect("the feed goes on")),
            _ = steps.tick() => None,
        };
        let now = Now { wall: market.now(), monotonic: market.began.elapsed().into() };
        match message {
            Some(Message::Batch(id, batch)) => sequencer.handle_batch(id, batch, now),
            Some(Message::Notice(id, symbol, notice)) => {
                sequencer.handle_notice(id, symbol, notice, now)
            }
            other => assert!(other.is_none(), "{other:?}"),
        }
        sequencer.on_timeout(now);
        sequencer.next_deadline(now);
        sequencer.router.downstream.end_batch();
        for (_, output) in sequencer.router.downstream.drain_outputs() {
            let event = match output {
                Output::Event(event) => event,
                Output::Rejected(row) => panic!("{:?} at {}", row.cause, now.wall),
                _ => continue,
            };
            match &event.payload {
                Payload::Status(status) => states.push((status.state, event.time.to_string())),
                Payload::Bar(bar) => {
                    ticks[Market::day(event.time).0 as usize] += bar.ticks as usize
                }
                Payload::Jump(_) | Payload::Burst(_) => panic!("{event:?}"),
                _ => {}
            }
        }
        if now.monotonic > Span::MINUTE && now.wall.steps(STEP.into()) % 4 == 0 {
            let state = metrics.feeds()[venue.name()];
            assert!(
                matches!(state, FeedState::Up | FeedState::Closed),
                "{state:?} at {}",
                now.wall
            );
        }
    }
    let kinds: Vec<_> = states.iter().map(|(state, _)| *state).collect();
    assert_eq!(kinds, [State::Live, State::Closed].repeat(TRADING_DAYS), "{states:?}");
    let log = locked(&market.log);
    // The run begins at an open, just too late for its first trade.
    let whole = SESSION.count(TRADE_EVERY) as usize;
    assert_eq!(ticks, [whole - 1, whole, whole, whole, whole, 0, 0, whole]);
    assert!(ticks == log.trades && log.has_refused_key && log.broken_off == 0, "{log:?}");
    log.connections_at_night
}

#[tokio::test(start_paused = true)]
async fn fix_is_live_each_morning_and_raises_no_alarm_at_night() {
    assert!(run_week(Venue::Fix, None).await > TRADING_DAYS);
}

#[tokio::test(start_paused = true)]
async fn fix_seldom_tries_to_log_on_outside_known_hours() {
    let connections = run_week(Venue::Fix, Some(crate::Market::Xnys)).await;
    assert!(connections < 700, "{connections}");
}

#[tokio::test(start_paused = true)]
async fn alpaca_is_live_each_morning_and_raises_no_alarm_at_night() {
    assert!(run_week(Venue::Alpaca, None).await > TRADING_DAYS);
}

#[tokio::test(start_paused = true)]
async fn alpaca_reconnects_outside_known_hours_only_when_it_is_dropped() {
    let connections = run_week(Venue::Alpaca, Some(crate::Market::Xnys)).await;
    assert!(connections < 7 * 5, "{connections}");
}
