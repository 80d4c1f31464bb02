//! Each flag has one verdict, whenever the monitor is killed.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::net::TcpStream;
use std::time::Duration;

use serde_json::Value;

use crate::support::command::*;
use crate::support::exchange::T0;
use crate::support::process::{Running, eventually, parsed};
use crate::support::web;

const SYMBOLS: usize = 8;
/// Real prices stay near 100 and 101.
const BAD_PRINT: f64 = 105.0;

/// Four ticks a second for each symbol, with jumps and bad prints.
struct Market {
    random: fastrand::Rng,
    time: i64,
    /// Each symbol's level, and whether its last print was bad.
    levels: [(f64, bool); SYMBOLS],
}

impl Market {
    fn new() -> Self {
        Self { random: fastrand::Rng::with_seed(5), time: T0, levels: [(100.0, false); SYMBOLS] }
    }

    /// `chance` is that of a jump, and of a bad print, at each tick.
    fn rows(&mut self, steps: usize, chance: f64) -> String {
        let mut rows = String::new();
        for _ in 0..steps {
            self.time += 250;
            for (symbol, (level, is_bad)) in self.levels.iter_mut().enumerate() {
                // A bad print beside a jump of the same sign would be an overshoot, which is real.
                if self.random.f64() < chance && !*is_bad {
                    *level = 201.0 - *level;
                }
                *is_bad = self.random.f64() < chance;
                let bad_print = if *level == 100.0 { BAD_PRINT } else { 201.0 - BAD_PRINT };
                let price = if *is_bad { bad_print } else { *level };
                rows +=
                    &format!("{},S{symbol},{},1\n", self.time, price + 0.01 * self.random.f64());
            }
        }
        rows
    }
}

fn start(scratch: &Scratch, options: &str) -> (Running, TcpStream) {
    let events = if options.contains("--events") { "" } else { "--events jump" };
    let monitor = Running::start(&format!(
        "run --feed listen:0 --bar 5s {events} --state {} {options}",
        scratch.path("").display()
    ));
    let socket = web::connect(&monitor.address("listening for ticks on "));
    (monitor, socket)
}

/// The distinct verdicts on each flag that was raised.
fn verdicts(events: &[Value]) -> BTreeMap<[String; 3], BTreeSet<String>> {
    let mut all = BTreeMap::<_, BTreeSet<_>>::new();
    for event in events {
        let own = all.entry(["symbol", "epoch", "id"].map(|key| event[key].to_string()));
        own.or_default().extend((event["state"] != "provisional").then(|| event.to_string()));
    }
    all
}

#[test]
fn a_verdict_that_came_after_the_checkpoint_stands_and_a_flag_without_one_is_lost() {
    let scratch = Scratch::new();
    let mut market = Market::new();
    let options = "--jump-confirm 5m --checkpoint-every 50ms";
    let (mut monitor, mut socket) = start(&scratch, options);
    let mut send = |text: String| socket.write_all(text.as_bytes()).unwrap();
    send(market.rows(4000, 0.0));
    send(format!("{},S0,{BAD_PRINT},1\n", market.time + 1));
    let mut lines = monitor.until("provisional");
    let checkpoints = || monitor.metric("checkpoints_total").unwrap();
    let before = checkpoints();
    eventually("a checkpoint", || (checkpoints() >= before + 2.0).then_some(()));
    let undecided = eventually("its file", || std::fs::read(scratch.path("checkpoint")).ok());
    send(market.rows(4, 0.0));
    lines.extend(monitor.until("reverted"));
    send(format!("{},S1,{BAD_PRINT},1\n", market.time + 1));
    lines.extend(monitor.until("provisional"));
    monitor.kill();
    scratch.write("checkpoint", undecided);

    let (monitor, mut socket) = start(&scratch, options);
    socket.write_all(market.rows(2000, 0.0).as_bytes()).unwrap();
    monitor.await_metric("ticks_total", 2000 * SYMBOLS);
    lines.extend(monitor.stop("TERM"));
    let reasons = verdicts(&parsed(&lines)).into_values().map(|verdicts| {
        let verdicts = parsed(&Vec::from_iter(verdicts));
        verdicts.iter().map(|event| format!("{} {}", event["state"], event["reason"])).collect()
    });
    assert_eq!(
        reasons.collect::<Vec<String>>(),
        [r#""retracted" "reverted""#, r#""retracted" "lost""#]
    );
}

#[test]
fn a_burst_that_is_open_at_a_kill_ends_once_whatever_the_checkpoint_knows_of_it() {
    for is_in_checkpoint in [false, true] {
        let scratch = Scratch::new();
        let mut market = Market::new();
        let options = "--events burst --checkpoint-every 50ms";
        let (mut monitor, mut socket) = start(&scratch, options);
        let checkpoint = || {
            let checkpoints = || monitor.metric("checkpoints_total").unwrap();
            let before = checkpoints();
            eventually("a checkpoint", || (checkpoints() >= before + 2.0).then_some(()));
            eventually("its file", || std::fs::read(scratch.path("checkpoint")).ok())
        };
        socket.write_all(market.rows(4000, 0.0).as_bytes()).unwrap();
        monitor.await_metric("ticks_total", 4000 * SYMBOLS);
        let before = checkpoint();
        market.levels[0].0 = 101.0;
        socket.write_all(market.rows(8, 0.0).as_bytes()).unwrap();
        let mut lines = monitor.until("started");
        let during = checkpoint();
        monitor.kill();
        scratch.write("checkpoint", if is_in_checkpoint { during } else { before });

        let (monitor, mut socket) = start(&scratch, options);
        socket.write_all(market.rows(2000, 0.0).as_bytes()).unwrap();
        monitor.await_metric("ticks_total", 2000 * SYMBOLS);
        lines.extend(monitor.stop("TERM"));
        let events = parsed(&lines);
        let bursts: Vec<_> = of_type(&events, "burst").collect();
        let [start, end] = bursts[..] else { panic!("{bursts:?}") };
        assert!(end["state"] == "ended" && number(&end["seq"]) > number(&start["seq"]));
        assert!(["epoch", "id", "from_ns"].iter().all(|key| end[key] == start[key]));
    }
}

#[test]
fn a_recovery_replays_nothing_that_was_recorded_before_the_checkpoint_s_run() {
    let scratch = Scratch::new();
    let mut market = Market::new();
    let recording = format!("--record {}", scratch.path("").display());
    let mut feed = |steps: usize, chance: f64| {
        let (monitor, mut socket) = start(&scratch, &recording);
        socket.write_all(market.rows(steps, chance).as_bytes()).unwrap();
        monitor.await_metric("ticks_total", steps * SYMBOLS);
        monitor.stop("TERM")
    };
    feed(4000, 0.0);
    let earlier = std::fs::read(scratch.path("checkpoint")).unwrap();
    assert!(!feed(400, 0.01).is_empty());
    scratch.write("checkpoint", earlier);

    // This run's positions are those of the recorded one, but it has none of its ticks.
    let (mut monitor, _socket) = start(&scratch, "--checkpoint-every 50ms");
    eventually("a checkpoint", || (monitor.metric("checkpoints_total") >= Some(1.0)).then_some(()));
    monitor.kill();
    monitor.wait();

    let (monitor, _socket) = start(&scratch, &format!("{recording} --checkpoint-every 50ms"));
    // The first checkpoint follows the recovery.
    eventually("a checkpoint", || (monitor.metric("checkpoints_total") >= Some(1.0)).then_some(()));
    let lines = monitor.stop("TERM");
    assert!(!lines.iter().any(|line| line.contains("provisional")), "{lines:?}");
}

#[test]
fn two_hundred_kills_leave_every_flag_with_one_verdict() {
    let scratch = Scratch::new();
    let mut market = Market::new();
    let mut random = fastrand::Rng::with_seed(6);
    let (monitor, mut socket) = start(&scratch, "");
    socket.write_all(market.rows(4000, 0.0).as_bytes()).unwrap();
    monitor.await_metric("ticks_total", 4000 * SYMBOLS);
    monitor.stop("TERM");

    let recording = format!("--record {}", scratch.path("").display());
    let mut events = Vec::new();
    let mut kills_in_flight = 0;
    while kills_in_flight < 200 {
        let every = ["5ms", "5ms", "40ms", "1h"][random.usize(..4)];
        let record = ["", &recording][random.usize(..2)];
        let workers = random.usize(1..=2);
        let options = format!("--checkpoint-every {every} {record} --workers {workers}");
        let (mut monitor, mut socket) = start(&scratch, &options);
        let mut lines = Vec::new();
        let mut send = || {
            socket.write_all(market.rows(2, 0.01).as_bytes()).unwrap();
            std::thread::sleep(Duration::from_millis(1));
        };
        // One run in ten is killed while it recovers.
        if random.u8(..10) > 0 {
            eventually("a flag", || {
                send();
                lines.extend(monitor.output());
                lines.iter().any(|line| line.contains("provisional")).then_some(())
            });
            (0..random.u32(..100)).for_each(|_| send());
        }
        monitor.kill();
        let (code, rest, log) = monitor.wait();
        assert!(code.is_none() && !log.contains("error"), "{log}");
        // The last line may be torn.
        let whole = lines.iter().chain(&rest).filter_map(|line| serde_json::from_str(line).ok());
        let own: Vec<Value> = whole.collect();
        kills_in_flight += usize::from(verdicts(&own).values().any(BTreeSet::is_empty));
        events.extend(own);
    }
    let (monitor, mut socket) = start(&scratch, &recording);
    socket.write_all(market.rows(100, 0.0).as_bytes()).unwrap();
    eventually("the ticks", || (monitor.metric("ticks_total") >= Some(800.0)).then_some(()));
    events.extend(parsed(&monitor.stop("TERM")));

    let all = verdicts(&events);
    let wrong: Vec<_> = all.iter().filter(|(_, verdicts)| verdicts.len() != 1).collect();
    assert!(wrong.is_empty(), "{} of {}: {:#?}", wrong.len(), all.len(), &wrong[..1]);
    let mut known = BTreeMap::new();
    let mut reasons = BTreeMap::new();
    for event in &events {
        let identity = ["symbol", "epoch", "seq"].map(|key| event[key].to_string());
        assert_eq!(*known.entry(identity).or_insert(event), event);
        let is_real = (100.0..101.1).contains(&number(&event["price"]));
        assert!(event["state"] != "confirmed" || is_real, "{event}");
        *reasons.entry(event["reason"].as_str()).or_insert(0) += 1;
    }
    println!("{} flags: {reasons:?}", all.len());
    assert!(["held", "reverted", "lost"].iter().all(|&reason| reasons[&Some(reason)] > 50));
}
