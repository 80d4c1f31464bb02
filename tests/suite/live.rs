//! `wavevol run` and `wavevol demo`, over real pipes, sockets and signals.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::command::*;

/// Only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(120);

struct Running {
    child: Child,
    stdout: Receiver<String>,
    stderr: Receiver<String>,
}

fn lines(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = channel();
    std::thread::spawn(move || {
        BufReader::new(pipe).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
    });
    receiver
}

impl Running {
    fn start(words: &str) -> Self {
        let mut command = Command::new(PROGRAM);
        command
            .args(words.split_whitespace())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        Self {
            stdout: lines(child.stdout.take().unwrap()),
            stderr: lines(child.stderr.take().unwrap()),
            child,
        }
    }

    fn address(&self) -> String {
        let line = self.stderr.recv_timeout(PATIENCE).unwrap();
        line.strip_prefix("listening for ticks on ").unwrap().into()
    }

    fn type_in(&mut self, text: &str) {
        self.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    /// The lines up to and including the first that contains `text`.
    fn until(&self, text: &str) -> Vec<String> {
        let mut seen = Vec::new();
        while !seen.last().is_some_and(|line: &String| line.contains(text)) {
            seen.push(
                self.stdout
                    .recv_timeout(PATIENCE)
                    .unwrap_or_else(|_| panic!("no {text} in {seen:?}")),
            );
        }
        seen
    }

    fn event_with(&self, text: &str) -> Value {
        serde_json::from_str(&self.until(text).pop().unwrap()).unwrap()
    }

    /// Sends a signal, checks for a clean exit, and returns the remaining output.
    fn stop(mut self, signal: &str) -> Vec<String> {
        let kill = format!("kill -{signal} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        let rest = std::iter::from_fn(|| self.stdout.recv_timeout(PATIENCE).ok()).collect();
        // Standard input stays open, so that only the signal can have ended it.
        let _stdin = self.child.stdin.take();
        assert_eq!(self.child.wait().unwrap().code(), Some(0));
        rest
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

#[test]
fn history_piped_into_run_gives_the_events_of_replay() {
    let ticks = wavevol("simulate market --symbols 1 --duration 12h --rate 0.5 --jumps-per-day 20 --start 2020-01-06").text();
    let live = run(&format!("run --feed stdin {ALL_EVENTS}"), &[], ticks.clone());
    assert!(live.text() == replay(ticks, ALL_EVENTS).text());
}

#[test]
fn either_signal_drains_the_open_bar_and_exits_0() {
    for (command, signal) in
        [("run --feed stdin", "INT"), ("run --feed stdin", "TERM"), ("replay -", "TERM")]
    {
        let mut monitor = Running::start(&format!("{command} --bar 1h --events status,bar"));
        monitor.type_in(
            "time,symbol,price,size\n1699999200,A,10,1\n1699999201,A,11,1\n1699999202,A,12,1\n",
        );
        monitor.until("live");
        let bar: Value = serde_json::from_str(&monitor.stop(signal)[0]).unwrap();
        assert_eq!((&bar["ticks"], &bar["close"]), (&json!(3), &json!(12.0)));
    }
}

#[test]
fn the_wall_clock_closes_bars_and_a_silent_feed_turns_stale() {
    let mut monitor =
        Running::start("run --feed stdin --bar 200ms --stale-after 2s --events bar,status");
    monitor.type_in("1700000000,A,10,1\n1700000000.05,A,11,1\n");
    assert_eq!(monitor.event_with("\"ticks\":2")["time"], "2023-11-14T22:13:20.2Z");
    assert_eq!(monitor.event_with("stale")["detail"], "the feed is silent");
    monitor.type_in("1700000030,A,12,1\n");
    let resumed = monitor.until("live");
    assert_eq!(resumed.len(), 1, "an outage has no bars: {resumed:?}");
    assert!(resumed[0].contains("\"return\":0.087"));
}

#[test]
fn senders_may_write_csv_json_or_message_pack_and_a_bad_one_harms_no_other() {
    let monitor = Running::start("run --feed listen:0 --bar 1h --events status,bar");
    let address = monitor.address();
    assert!(address.starts_with("127.0.0.1:"));
    let tick = |symbol: &str, second: i64| json!({"time": 1_699_999_200 + second, "symbol": symbol, "price": 10 + second, "size": 1});
    let payloads = [
        b"nonsense\n1699999200,CSV,10,1\n1699999201,CSV,11\n".to_vec(),
        format!("{}\n{{broken\n{}\n", tick("JSON", 0), tick("JSON", 1)).into_bytes(),
        [0, 1].map(|second| rmp_serde::to_vec(&tick("PACK", second)).unwrap()).concat(),
    ];
    // The monitor hangs up on this one, so the write may fail.
    let _ = TcpStream::connect(&address).unwrap().write_all(&vec![b'x'; 3 << 20]);
    assert!(monitor.stderr.recv_timeout(PATIENCE).unwrap().contains("limit of 1 MiB"));
    let sockets = payloads.map(|payload| {
        let mut socket = TcpStream::connect(&address).unwrap();
        socket.write_all(&payload).unwrap();
        monitor.until("live");
        socket
    });
    drop(sockets);
    assert_eq!(monitor.event_with("stale")["detail"], "the sender disconnected");
    let bars: Vec<_> = monitor
        .stop("TERM")
        .into_iter()
        .filter(|line| line.contains("\"close\":11.0,\"ticks\":2"))
        .collect();
    assert_eq!(bars.len(), 3);
}

#[test]
fn listening_beyond_loopback_or_on_a_used_port_is_refused() {
    wavevol("run --feed listen:0.0.0.0:0").assert_fails(1, "--allow-remote");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    wavevol(&format!("run --feed listen:{address}"))
        .assert_fails(1, &format!("cannot listen on {address}"));
}

#[test]
fn the_simulated_feed_is_warm_from_its_first_forecast_unless_told_otherwise() {
    for (warm_up, ready) in [("auto", true), ("none", false)] {
        let monitor =
            Running::start(&format!("run --feed sim:ONE,TWO --bar 1s --warm-up {warm_up}"));
        assert_eq!(monitor.event_with("\"forecast\",\"symbol\":\"TWO\"")["ready"], ready);
        monitor.stop("INT");
    }
}

#[test]
fn the_demo_shows_moving_forecasts_and_a_jump() {
    let demo = Running::start("demo");
    let mut screen = demo.until("jump confirmed");
    (0..3).for_each(|_| screen.extend(demo.until("ALPHA")));
    let mut rows: Vec<_> =
        screen.iter().filter(|line| line.starts_with("ALPHA") && line.contains('%')).collect();
    rows.dedup();
    assert!(rows.len() >= 2, "{screen:?}");
    demo.stop("INT");
}
