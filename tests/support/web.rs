//! The least of an HTTP client and of an HTTP server.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::process::TIMEOUT;

pub fn connect(address: &str) -> TcpStream {
    let socket = TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    socket
}

pub fn get(address: &str, path: &str, headers: &[&str]) -> (u16, String) {
    request("GET", address, path, headers)
}

/// Each of `headers` is a whole line.
pub fn request(method: &str, address: &str, path: &str, headers: &[&str]) -> (u16, String) {
    let host = format!("Host: {address}");
    let has_host = headers.iter().any(|header| header.starts_with("Host"));
    let lines: Vec<_> = headers.iter().copied().chain((!has_host).then_some(&*host)).collect();
    let mut socket = connect(address);
    let mut answer = String::new();
    socket
        .write_all(
            format!(
                "{method} {path} HTTP/1.1\r\nConnection: close\r\n{}\r\n\r\n",
                lines.join("\r\n")
            )
            .as_bytes(),
        )
        .unwrap();
    socket.read_to_string(&mut answer).unwrap();
    (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.into())
}

#[derive(Debug, Clone)]
pub struct Call {
    pub came: Instant,
    /// The request's line and its headers.
    pub head: String,
    pub body: String,
}

impl Call {
    fn read(socket: &TcpStream) -> Option<Self> {
        let mut reader = BufReader::new(socket);
        let mut head = String::new();
        let mut body = String::new();
        while reader.read_line(&mut head).ok()? > 2 {}
        let length =
            head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        reader.take(length.unwrap_or(0)).read_to_string(&mut body).ok()?;
        Some(Self { came: Instant::now(), head, body })
    }

    /// Of the query or the form.
    pub fn parameter(&self, name: &str) -> &str {
        let mut pairs = self.head.split(['?', '&', ' ']).chain(self.body.split('&'));
        pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).unwrap()
    }

    pub fn number(&self, parameter: &str) -> i64 {
        self.parameter(parameter).parse().unwrap()
    }
}

pub struct WebServer {
    pub url: String,
    calls: Arc<Mutex<Vec<Call>>>,
}

impl WebServer {
    /// `answer` is told the call's number, and gives a status with any headers, and a body.
    pub fn start<B: AsRef<[u8]>>(
        mut answer: impl FnMut(usize, &Call) -> (&'static str, B) + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let calls = Arc::default();
        let server = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            calls: Arc::clone(&calls),
        };
        std::thread::spawn(move || {
            for (number, mut socket) in listener.incoming().flatten().enumerate() {
                let Some(call) = Call::read(&socket) else { continue };
                let (status, body) = answer(number, &call);
                calls.lock().unwrap().push(call);
                let head = format!(
                    "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}",
                    body.as_ref().len()
                );
                // The client may have given up.
                let _ = socket.write_all(&[head.as_bytes(), b"\r\n\r\n", body.as_ref()].concat());
            }
        });
        server
    }

    pub fn calls(&self) -> Vec<Call> {
        self.calls.lock().unwrap().clone()
    }
}

/// Prometheus accepts the metrics, and they have all that one group of the alert rules asks for.
pub fn assert_serves_alerts(metrics: &str, group: &str) {
    let is_installed = std::process::Command::new("promtool").output().is_ok();
    assert!(is_installed, "promtool is missing; tools/test.sh installs it");
    let promtool = || assert_cmd::Command::new("promtool");
    promtool().args(["check", "metrics"]).write_stdin(metrics).assert().success();
    promtool().args(["check", "rules", "configs/alerts.yml"]).assert().success();
    let mut groups = include_str!("../../configs/alerts.yml").split("- name: ");
    let rules = groups.find(|rules| rules.lines().next() == Some(group)).unwrap();
    let words = rules.split(|c: char| c != '_' && !c.is_alphanumeric());
    for name in words.filter(|word| word.starts_with("wavevol_")) {
        assert!(metrics.contains(&format!("# TYPE {name} ")), "{name}");
    }
}
