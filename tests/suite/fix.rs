//! The FIX adapter, against a counterparty on loopback.

use std::io::{BufRead, BufReader};

use crate::support::exchange::{Duplex, Exchange};

struct Counterparty {
    socket: BufReader<Box<dyn Duplex>>,
    sent: u32,
}

impl Counterparty {
    fn accept(exchange: &Exchange) -> Self {
        let mut own = Self { socket: BufReader::new(exchange.accept_bytes()), sent: 0 };
        own.expect(&["35=A", "34=1", "141=Y", "554=our-secret"]);
        own
    }

    fn log_on(exchange: &Exchange) -> Self {
        let mut own = Self::accept(exchange);
        own.send("A", "98=0|108=30|141=Y|");
        own.expect(&["35=V", "263=1", "55=EUR/USD"]);
        own
    }

    #[track_caller]
    fn expect(&mut self, fields: &[&str]) {
        let mut bytes = Vec::new();
        let mut start = 0;
        while !bytes[start..].starts_with(b"10=") {
            start = bytes.len();
            assert!(self.socket.read_until(1, &mut bytes).unwrap() > 0);
        }
        let text = String::from_utf8(bytes).unwrap();
        assert_eq!(text[start..], checksum(&text[..start]));
        assert!(
            fields.iter().all(|field| text.split('\x01').any(|found| found == *field)),
            "{text:?}"
        );
    }

    fn send(&mut self, kind: &str, fields: &str) {
        self.sent += 1;
        let body = format!(
            "35={kind}|49=VENUE|56=WAVEVOL|34={}|52=20260106-10:00:{:02}.000|{fields}",
            self.sent, self.sent
        );
        let message = format!("8=FIX.4.4|9={}|{body}", body.len()).replace('|', "\x01");
        let socket = self.socket.get_mut();
        socket
            .write_all((message.clone() + &checksum(&message)).as_bytes())
            .and_then(|()| socket.flush())
            .unwrap();
    }
}

fn checksum(message: &str) -> String {
    format!("10={:03}\x01", message.bytes().map(u32::from).sum::<u32>() % 256)
}

#[test]
fn a_session_logs_on_answers_tests_and_starts_afresh_after_a_gap() {
    for is_secure in [false, true] {
        let exchange = Exchange::new(is_secure);
        let monitor = exchange.monitor("fix:EUR/USD", "--price mid --events status,bar");
        let mut venue = Counterparty::log_on(&exchange);
        venue.send("W", "55=EUR/USD|268=2|269=0|270=1.0|269=1|270=1.5|");
        venue.send("X", "268=1|279=1|269=1|55=EUR/USD|270=2.0|");
        venue.send("1", "112=there|");
        venue.expect(&["35=0", "112=there"]);
        venue.sent += 3;
        venue.send("X", "268=1|279=1|269=1|55=EUR/USD|270=9.0|");
        venue.expect(&["35=5"]);
        let _again = Counterparty::log_on(&exchange);
        let lines = [monitor.until("stale"), monitor.stop("TERM")].concat();
        assert!(
            lines.concat().contains(r#""open":1.25,"high":1.5,"low":1.25,"close":1.5,"ticks":2"#),
            "{lines:?}"
        );
    }
}

#[test]
fn a_refused_logon_is_not_tried_again() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("fix:EUR/USD", "");
    let mut venue = Counterparty::accept(&exchange);
    venue.send("5", "58=wrong password|");
    let (code, _, log) = monitor.wait();
    assert!(code == Some(1) && log.contains("the logon was refused: wrong password"), "{log}");
}
