//! The FIX adapter, against a counterparty on loopback.

use std::io::{BufRead, BufReader};

use crate::support::command::*;
use crate::support::exchange::{Duplex, Exchange, LOGINS};
use crate::support::process::{Running, now_millis, parsed};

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

    fn next(&mut self) -> String {
        let mut bytes = Vec::new();
        let mut start = 0;
        while !bytes[start..].starts_with(b"10=") {
            start = bytes.len();
            assert!(self.socket.read_until(1, &mut bytes).unwrap() > 0);
        }
        let text = String::from_utf8(bytes).unwrap();
        assert_eq!(text[start..], checksum(&text[..start]));
        text
    }

    #[track_caller]
    fn expect(&mut self, fields: &[&str]) {
        let text = self.next();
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

#[test]
fn a_logon_that_has_worked_is_tried_again_whatever_the_refusal() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("fix:EUR/USD", "");
    drop(Counterparty::log_on(&exchange));
    Counterparty::accept(&exchange).send("5", "58=wrong password our-secret|");
    let _again = Counterparty::log_on(&exchange);
    assert!(monitor.logged("the logon was refused").contains("wrong password ***"));
}

#[test]
fn levels_by_id_and_snapshots_by_security_give_the_mid_of_the_best() {
    let levels = [(0, 1.1), (0, 1.099), (0, 1.098), (1, 1.1002), (1, 1.1003)];
    for is_incremental in [true, false] {
        let exchange = Exchange::new(false);
        let monitor = exchange.monitor("fix:EUR/USD", "--bar 1s --events bar");
        let mut venue = Counterparty::log_on(&exchange);
        for step in 0..5 {
            let each = levels.iter().enumerate().map(|(at, (side, price))| match is_incremental {
                true => format!("279=0|269={side}|278={step}x{at}|55=EUR/USD|270={price}|"),
                false => format!("269={side}|270={price}|"),
            });
            let new: String = each.collect();
            let old: String = (0..5).map(|at| format!("279=2|278={}x{at}|", step - 1)).collect();
            match is_incremental {
                true => venue.send("X", &format!("268=10|{new}{old}")),
                false => venue.send("W", &format!("262=1|48=4001|22=8|268=5|{new}")),
            }
        }
        venue.send("W", "48=4002|268=1|269=0|270=5|");
        monitor.await_metric("ticks_total", 5);
        monitor.logged("no such instrument was asked for: Symbol none, SecurityID 4002");
        let bars = parsed(&monitor.stop("TERM"));
        assert!(
            bars.len() >= 5 && bars.iter().all(|bar| (number(&bar["close"]) - 1.1001).abs() < 1e-9)
        );
        venue.expect(&["35=5"]);
    }
}

#[test]
fn a_client_certificate_and_a_private_authority_are_used() {
    let own = rcgen::generate_simple_self_signed(["wavevol".into()]).unwrap();
    let (exchange, scratch) = (Exchange::requiring(&own.cert), Scratch::new());
    let certificate = scratch.write("own.pem", own.cert.pem()).display().to_string();
    let key = scratch.write("own.key", own.signing_key.serialize_pem()).display().to_string();
    let words = format!(
        "run --feed fix:EUR/USD --feed-url {} --fix-ca {}",
        exchange.url("fix"),
        exchange.certificate().unwrap()
    );
    let without = Running::with_env(&format!("{words} --check"), &LOGINS);
    assert!(exchange.accept_bytes().read(&mut [0]).is_err());
    assert!(without.wait().1.concat().contains("client certificate"));
    let _with =
        Running::with_env(&format!("{words} --fix-cert {certificate} --fix-key {key}"), &LOGINS);
    Counterparty::log_on(&exchange);

    let other = scratch.write("other.key", rcgen::KeyPair::generate().unwrap().serialize_pem());
    for (options, message) in [
        (format!("--fix-cert {certificate}"), "cannot read an unencrypted PEM key"),
        (format!("--fix-cert {key}"), "holds no PEM certificate"),
        (
            format!("--fix-cert {certificate} --fix-key {}", other.display()),
            "is not the certificate's key",
        ),
    ] {
        wavevol(&format!("{words} --http off {options}")).assert_fails(1, message);
    }
    wavevol(&format!("{} --http off", words.replace("fixs:", "fix:")))
        .assert_fails(1, "certificates need TLS");
    wavevol(&format!("{words} --fix-header 34=1")).assert_fails(2, "set by the session itself");
}

#[test]
fn the_logon_waits_for_the_sessions_hours_and_the_logout_ends_them() {
    let next = (now_millis() + 10_000) / 60_000 + 1;
    let time = |minute: i64| format!("{:02}:{:02}", (minute / 60 + 9) % 24, minute % 60);
    let (early, late) = (Exchange::new(false), Exchange::new(false));
    let scratch = Scratch::new();
    let start = |exchange: &Exchange, from, to| {
        let hours =
            format!("fix-tz = 'Asia/Tokyo'\nfix-hours = 'mon-sun {}-{}'", time(from), time(to));
        let config = scratch.write(&format!("{from}.toml"), hours);
        exchange.monitor("fix:EUR/USD", &format!("--config {}", config.display()))
    };
    let (ending, beginning) = (start(&early, next - 60, next), start(&late, next, next + 60));
    let mut venue = Counterparty::log_on(&early);
    beginning.logged("outside --fix-hours");
    assert!(!late.has_caller());
    while !venue.next().contains("\x0135=5\x01") {
        venue.send("0", "112=alive|");
    }
    assert!(now_millis() >= next * 60_000);
    ending.logged("outside --fix-hours");
    Counterparty::log_on(&late);
    assert!(now_millis() >= next * 60_000 && !early.has_caller());
}

#[test]
fn quotes_alone_are_no_silence_and_a_logout_straight_after_the_logon_is_no_close() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("fix:EUR/USD", "--stale-after 3s");
    Counterparty::log_on(&exchange).send("5", "58=not entitled|");
    assert!(monitor.logged("not entitled").contains("warning"));
    let mut venue = Counterparty::log_on(&exchange);
    for _ in 0..40 {
        venue.send("W", "55=EUR/USD|268=2|269=0|270=1.0|269=1|270=1.5|");
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    monitor.await_metric("ticks_total", 40);
    assert!(!monitor.log().contains("no trades"), "{}", monitor.log());
}
