//! A venue on loopback, which the test itself speaks for.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};
use serde_json::json;
use tokio_tungstenite::tungstenite::handshake::server::{Request, Response};
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use super::command::Scratch;
use super::process::{Running, TIMEOUT, eventually};

/// A time in milliseconds, at the start of an hour.
pub const T0: i64 = 1_699_999_200_000;

pub const DATABENTO_KEY: &str = "db-our-secret-AAAAAAAAAAAAA54321";
pub const LOGINS: [(&str, &str); 5] = [
    ("APCA_API_KEY_ID", "our-key"),
    ("APCA_API_SECRET_KEY", "our-secret"),
    ("WAVEVOL_FIX_PASSWORD", "our-secret"),
    ("MASSIVE_API_KEY", "our-secret"),
    ("DATABENTO_API_KEY", DATABENTO_KEY),
];

pub trait Duplex: Read + Write {}

impl<T: Read + Write> Duplex for T {}

pub struct Exchange {
    listener: TcpListener,
    /// With the folder that holds the certificate.
    tls: Option<(Arc<ServerConfig>, Scratch)>,
}

fn server_tls(clients: Arc<dyn ClientCertVerifier>) -> (Arc<ServerConfig>, Scratch) {
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let folder = Scratch::new();
    folder.write("trusted.pem", own.cert.pem());
    #[allow(deprecated, reason = "the only provider that is linked")]
    let builder = ServerConfig::builder().with_client_cert_verifier(clients);
    let key = own.signing_key.serialize_der().try_into().unwrap();
    (builder.with_single_cert(vec![own.cert.der().clone()], key).unwrap().into(), folder)
}

impl Exchange {
    pub fn new(is_secure: bool) -> Self {
        let tls = is_secure.then(|| server_tls(WebPkiClientVerifier::no_client_auth()));
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self { listener, tls }
    }

    /// Takes only a client that presents this certificate.
    pub fn requiring(client: &rcgen::Certificate) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add(client.der().clone()).unwrap();
        #[allow(deprecated, reason = "the only provider that is linked")]
        let verifier = WebPkiClientVerifier::builder(roots.into()).build().unwrap();
        Self { tls: Some(server_tls(verifier)), ..Self::new(false) }
    }

    pub fn certificate(&self) -> Option<String> {
        self.tls.as_ref().map(|(_, folder)| folder.path("trusted.pem").display().to_string())
    }

    pub fn has_caller(&self) -> bool {
        self.listener.accept().is_ok()
    }

    /// `scheme` is that without TLS.
    pub fn url(&self, scheme: &str) -> String {
        format!(
            "{scheme}{}://{}",
            if self.tls.is_some() { "s" } else { "" },
            self.listener.local_addr().unwrap()
        )
    }

    /// A monitor that trusts this venue, and starts cold unless it is given a REST address.
    pub fn monitor(&self, feed: &str, options: &str) -> Running {
        let (trusted, mut variables) = (self.certificate(), LOGINS.to_vec());
        variables.extend(trusted.as_deref().map(|path| ("SSL_CERT_FILE", path)));
        let url = self.url(if feed.starts_with("fix") { "fix" } else { "ws" });
        let cold = if options.contains("--rest-url") { "" } else { "--warm-up none" };
        Running::with_env(
            &format!("run --feed {feed} --feed-url {url} {cold} {options}"),
            &variables,
        )
    }

    pub fn accept_bytes(&self) -> Box<dyn Duplex> {
        self.secure(self.accept_tcp())
    }

    fn accept_tcp(&self) -> TcpStream {
        let (socket, _) = eventually("a connection", || self.listener.accept().ok());
        socket
            .set_nonblocking(false)
            .and_then(|()| socket.set_read_timeout(Some(TIMEOUT)))
            .unwrap();
        socket.set_nodelay(true).unwrap();
        socket
    }

    fn secure(&self, socket: TcpStream) -> Box<dyn Duplex> {
        match &self.tls {
            Some((config, _)) => {
                Box::new(StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket))
            }
            None => Box::new(socket),
        }
    }

    pub fn accept(&self) -> Line {
        let mut path = String::new();
        let note = |request: &Request, response: Response| {
            path = request.uri().to_string();
            Ok(response)
        };
        let tcp = self.accept_tcp();
        let socket = tungstenite::accept_hdr(self.secure(tcp.try_clone().unwrap()), note)
            .unwrap_or_else(|error| panic!("{error}"));
        Line { socket, path, tcp, waiting: None }
    }

    /// The next connection, once it has given Alpaca's key.
    pub fn alpaca_login(&self) -> Line {
        let mut line = self.accept();
        line.send(r#"[{"T":"success","msg":"connected"}]"#);
        line.expect(r#"{"action":"auth","key":"our-key","secret":"our-secret"}"#);
        line
    }

    /// The next connection, once it has asked for something.
    pub fn subscribed(&self) -> Line {
        let mut line = self.accept();
        line.receive();
        line
    }
}

pub struct Line {
    pub socket: WebSocket<Box<dyn Duplex>>,
    pub path: String,
    tcp: TcpStream,
    /// What [`has_message`](Self::has_message) has read.
    waiting: Option<String>,
}

impl Line {
    /// Waits only a moment.
    pub fn has_message(&mut self) -> bool {
        self.tcp.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        if self.waiting.is_none()
            && let Ok(Message::Text(text)) = self.socket.read()
        {
            self.waiting = Some(text.to_string());
        }
        self.tcp.set_read_timeout(Some(TIMEOUT)).unwrap();
        self.waiting.is_some()
    }

    pub fn receive(&mut self) -> String {
        if let Some(text) = self.waiting.take() {
            return text;
        }
        loop {
            if let Message::Text(text) = self.socket.read().unwrap() {
                return text.to_string();
            }
        }
    }

    #[track_caller]
    pub fn expect(&mut self, json: &str) {
        let read = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
        assert_eq!(read(&self.receive()), read(json));
    }

    pub fn send(&mut self, frame: impl ToString) {
        self.socket.send(Message::text(frame.to_string())).unwrap();
    }

    /// Reads on until the connection ends. Returns whether a close frame came first.
    pub fn is_closed_properly(&mut self) -> bool {
        let mut frames = std::iter::from_fn(|| self.socket.read().ok());
        frames.any(|frame| frame.is_close())
    }

    /// Sends Binance trades of `BTCUSDT`, a quarter of a second apart, that wobble about `level`.
    pub fn trade(&mut self, ids: std::ops::Range<i64>, level: f64) {
        ids.for_each(|id| {
            self.send(trade(id, T0 + 250 * id, level * (1.0 + 1e-5 * (id * id % 11) as f64)))
        });
    }
}

/// A Binance trade of `BTCUSDT`.
pub fn trade(id: i64, millis: i64, price: f64) -> serde_json::Value {
    json!({"e": "trade", "s": "BTCUSDT", "t": id, "p": price.to_string(), "q": "1", "T": millis})
}
