//! Databento's live gateway on loopback: the login, the rules for subscriptions, and the replay.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use dbn::encode::dbn::MetadataEncoder;
use dbn::{
    ErrorCode, ErrorMsg, Metadata, OhlcvMsg, RecordEnum, RecordHeader, RecordRef, SType,
    SymbolMappingMsg, SystemCode, SystemMsg, TradeMsg, rtype,
};
use ring::digest::{SHA256, digest};

use super::exchange::{DATABENTO_KEY, LOGINS};
use super::process::{Running, TIMEOUT, eventually};

pub const SECOND: u64 = 1_000_000_000;
pub const MINUTE: u64 = 60 * SECOND;
/// From the exchange's stamp to the gateway's.
const LAG: u64 = SECOND / 100;

pub type Pairs = HashMap<String, String>;

pub struct Gateway(TcpListener);

pub struct Session {
    socket: BufReader<TcpStream>,
    pub login: Pairs,
    pub subscriptions: Vec<Pairs>,
}

impl Gateway {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn address(&self) -> String {
        self.0.local_addr().unwrap().to_string()
    }

    pub fn monitor(&self, symbols: &str, options: &str) -> Running {
        let url = self.address();
        Running::with_env(
            &format!("run --feed databento:GLBX.MDP3:{symbols} --feed-url tcp://{url} {options}"),
            &LOGINS,
        )
    }

    /// None if the key is wrong.
    pub fn log_in(&self) -> Option<Session> {
        let (socket, _) = eventually("a connection", || self.0.accept().ok());
        socket
            .set_nonblocking(false)
            .and_then(|()| socket.set_read_timeout(Some(TIMEOUT)))
            .unwrap();
        socket.set_nodelay(true).unwrap();
        let mut session = Session {
            socket: BufReader::new(socket),
            login: Pairs::new(),
            subscriptions: Vec::new(),
        };
        let challenge = format!("{:032x}", session.socket.get_ref().peer_addr().unwrap().port());
        session.write(format!("lsg_version=0.0.1\ncram={challenge}\n").as_bytes());
        session.login = session.line();
        let hash = digest(&SHA256, format!("{challenge}|{DATABENTO_KEY}").as_bytes());
        let hex: String = hash.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        let is_right = session.login["auth"] == format!("{hex}-{}", &DATABENTO_KEY[27..]);
        assert!(session.login["encoding"] == "dbn" && session.login["compression"] == "none");
        assert!(
            session
                .login
                .get("heartbeat_interval_s")
                .is_none_or(|own| own.parse::<u32>().unwrap() >= 5)
        );
        session.write(if is_right {
            b"success=1|session_id=1\n"
        } else {
            b"success=0|error=Authentication failed.\n"
        });
        is_right.then_some(session)
    }

    /// The next session, up to `start_session`.
    pub fn subscribed(&self) -> Session {
        let mut session = self.log_in().unwrap();
        session.read_subscriptions();
        session
    }

    /// The same, with the metadata sent.
    pub fn started(&self) -> Session {
        let mut session = self.subscribed();
        session.write(&metadata(&session.login["dataset"]));
        session
    }
}

impl Session {
    /// A word without a value has an empty one.
    pub fn line(&mut self) -> Pairs {
        let mut line = String::new();
        assert!(self.socket.read_line(&mut line).unwrap() > 0);
        let pairs =
            line.trim_end().split('|').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        pairs.map(|(key, value)| (key.into(), value.into())).collect()
    }

    pub fn read_subscriptions(&mut self) {
        loop {
            let line = self.line();
            if line.contains_key("start_session") {
                return assert_eq!(self.subscriptions.last().unwrap()["is_last"], "1");
            }
            assert!(
                line["symbols"].split(',').count() <= 500
                    && line["schema"].parse::<dbn::Schema>().is_ok()
            );
            assert!(line["stype_in"].parse::<SType>().is_ok());
            self.subscriptions.push(line);
        }
    }

    pub fn schema(&self) -> &str {
        &self.subscriptions[0]["schema"]
    }

    pub fn start(&self) -> Option<u64> {
        self.subscriptions[0].get("start").map(|start| start.parse().unwrap())
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.socket.get_mut().write_all(bytes).unwrap();
    }

    pub fn send(&mut self, records: &[RecordEnum]) {
        self.write(&bytes(records));
    }

    /// What a replay of `tape` holds. It is selected by the exchange's stamps.
    pub fn replay_of(&self, tape: &[RecordEnum]) -> Vec<RecordEnum> {
        let Some(start) = self.start() else { return Vec::new() };
        let kept = tape.iter().filter(|record| record.header().ts_event >= start).cloned();
        let end = format!("Finished {} replay", self.schema());
        kept.chain([SystemMsg::new(0, Some(SystemCode::ReplayCompleted), &end).unwrap().into()])
            .collect()
    }

    /// Nothing that was written is lost.
    pub fn hang_up(mut self) {
        self.socket.get_ref().shutdown(Shutdown::Write).unwrap();
        let _ = std::io::copy(&mut self.socket, &mut std::io::sink());
    }
}

pub fn metadata(dataset: &str) -> Vec<u8> {
    let metadata = Metadata::builder().dataset(dataset).schema(None).start(0);
    let mut bytes = Vec::new();
    MetadataEncoder::new(&mut bytes)
        .encode(&metadata.stype_in(None).stype_out(SType::InstrumentId).build())
        .unwrap();
    bytes
}

pub fn bytes(records: &[RecordEnum]) -> Vec<u8> {
    records.iter().flat_map(|record| RecordRef::from(record).as_ref().to_vec()).collect()
}

pub fn mapping(id: u32, asked: &str, contract: &str) -> RecordEnum {
    let stype = if asked == contract { SType::RawSymbol } else { SType::Continuous };
    SymbolMappingMsg::new(id, 0, stype, asked, SType::RawSymbol, contract, u64::MAX, u64::MAX)
        .unwrap()
        .into()
}

fn fixed(price: f64) -> i64 {
    (price * SECOND as f64) as i64
}

pub fn trade(id: u32, received: u64, price: f64, size: u32) -> RecordEnum {
    let hd = RecordHeader::new::<TradeMsg>(rtype::MBP_0, 1, id, received - LAG);
    TradeMsg {
        hd,
        price: fixed(price),
        size,
        action: b'T' as _,
        ts_recv: received,
        ..Default::default()
    }
    .into()
}

/// A minute that ends at about `level`.
pub fn bar(id: u32, start: u64, level: f64) -> RecordEnum {
    let close = |start: u64| fixed(level * (1.0 + 1e-3 * fastrand::Rng::with_seed(start).f64()));
    let (open, close) = (close(start - MINUTE), close(start));
    let hd = RecordHeader::new::<OhlcvMsg>(rtype::OHLCV_1M, 1, id, start);
    OhlcvMsg { hd, open, high: open.max(close), low: open.min(close), close, volume: 5 }.into()
}

pub fn error(code: ErrorCode, text: &str) -> RecordEnum {
    ErrorMsg::new(0, Some(code), text, true).into()
}
