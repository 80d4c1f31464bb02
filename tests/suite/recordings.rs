//! `--record`, and crashes.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value;

use crate::support::command::*;
use crate::support::exchange::Exchange;
use crate::support::process::{Running, eventually, parsed};
use crate::support::web;

fn segments(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().is_some_and(|ending| ending == "wvr"))
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

fn replayed(folder: &Path, options: &str) -> Vec<String> {
    run(&format!("replay {ALL_EVENTS} {options}"), &[&folder], "")
        .text()
        .lines()
        .map(String::from)
        .collect()
}

#[test]
fn a_recording_repeats_a_live_run_with_its_warm_up_outages_and_clock() {
    let (exchange, scratch) = (Exchange::new(false), Scratch::new());
    let folder = scratch.path("recording");
    let rest = web::WebServer::start(|_, _| ("200 OK", "[]".into()));
    let options = format!(
        "--feed sim --rest-url {} --bar 200ms --price trade --workers 2 {ALL_EVENTS} --record {}",
        rest.url,
        folder.display()
    );
    let (monitor, mut line) =
        (exchange.monitor("binance:BTCUSDT", &options), exchange.subscribed());
    line.trade(0..1000, 100.0);
    line.trade(1000..1020, 101.0);
    let mut live = monitor.until("2023-11-14T22:04:16Z");
    drop(line);
    live.extend(monitor.until("stale"));
    exchange.subscribed().trade(2000..2100, 100.0);
    live.extend(monitor.until("\"gap\""));
    live.extend(monitor.stop("TERM"));
    assert!(
        live.iter().any(|line| line.contains("ALPHA"))
            && live.iter().any(|line| line.contains("confirmed"))
    );
    assert!(replayed(&folder, "") == live && replayed(&folder, "--workers 3") == live);
}

#[test]
fn old_segments_go_and_the_rest_replay_up_to_a_torn_tail() {
    let (ticks, scratch) = (
        wavevol("simulate market --symbols 1 --duration 2d --rate 2 --start 2020-01-06").text(),
        Scratch::new(),
    );
    let folder = scratch.path("recording");
    let mut monitor = Running::start(&format!(
        "run --feed stdin {ALL_EVENTS} --record {} --record-max-size 1MB",
        folder.display()
    ));
    for part in ticks.split_inclusive('\n').collect::<Vec<_>>().chunks(10_000) {
        monitor.type_in(&part.concat());
        std::thread::sleep(Duration::from_millis(60));
    }
    let (live, kept) = (monitor.finish(), segments(&folder));
    assert!(kept.len() > 1 && !kept[0].to_str().unwrap().contains("/00000001-"), "{kept:?}");
    let tail = replayed(&folder, "");
    assert!(tail.len() > 100 && live.ends_with(&tail));
    let late = replayed(&folder, "--from 2020-01-07T23:30:00Z");
    assert!(live.ends_with(&late) && late[0].contains("T23:30:00"));

    let bytes = std::fs::read(&kept[kept.len() - 1]).unwrap();
    std::fs::write(&kept[kept.len() - 1], &bytes[..bytes.len() - 5]).unwrap();
    let torn = replayed(&folder, "");
    assert!(torn.len() > 50 && torn.len() < tail.len() && tail.starts_with(&torn));
}

#[test]
fn fifty_kills_lose_no_recorded_tick_and_reuse_no_number() {
    let (scratch, mut random) = (Scratch::new(), fastrand::Rng::with_seed(11));
    let words = format!(
        "run --feed listen:0 --bar 1s --events bar --jump-threshold 1000 --checkpoint-every 5ms --state {0} --record {0}",
        scratch.path("").display()
    );
    let ticks = wavevol(
        "simulate market --symbols 4 --duration 2h --rate 4 --start 2020-01-06 --jumps-per-day 0",
    )
    .text();
    let rows: Vec<_> = ticks.split_inclusive('\n').skip(1).collect();
    let (mut events, mut mid_checkpoint) = (Vec::new(), 0);
    for (round, part) in rows.chunks(rows.len().div_ceil(51)).enumerate() {
        let mut monitor = Running::start(&words);
        let mut socket = web::connect(&monitor.address("listening for ticks on "));
        // One round in five is killed while it is still recovering.
        let patience = if round % 5 == 4 { 0 } else { random.u64(20..150) };
        for piece in part.chunks(part.len() / 10) {
            socket.write_all(piece.concat().as_bytes()).unwrap();
            std::thread::sleep(Duration::from_millis(patience / 10));
        }
        if round == 50 {
            socket.write_all(b"2020-01-06T02:00:30Z,CLOSER,1,1\n").unwrap();
            monitor.until("T02:00:30Z");
            monitor.stop("TERM");
            break;
        } else if round % 5 == 0 {
            eventually("a checkpoint", || {
                (0..2000).any(|_| scratch.path("checkpoint.partial").exists()).then_some(())
            });
        }
        monitor.kill();
        mid_checkpoint +=
            usize::from(std::fs::remove_file(scratch.path("checkpoint.partial")).is_ok());
        let (code, lines, log) = monitor.wait();
        assert!(code.is_none() && !log.contains("error"), "{log}");
        events.extend(lines.iter().filter_map(|line| serde_json::from_str::<Value>(line).ok()));
    }
    assert!(mid_checkpoint > 0);

    // Each run's segment opens with the state that it recovered. Had that lacked a recorded tick,
    // the bar that was open would lack it too.
    let recorded = parsed(
        &replayed(&scratch.path(""), "")
            .into_iter()
            .filter(|line| line.starts_with("{\"type\":\"bar\""))
            .collect::<Vec<_>>(),
    );
    let in_bars: f64 = recorded
        .iter()
        .filter(|bar| bar["symbol"] != "CLOSER")
        .map(|bar| number(&bar["ticks"]))
        .sum();
    let summary = run("replay --quiet", &[&scratch.path("")], "").stderr;
    let read: f64 = summary
        .rsplit("read ")
        .next()
        .unwrap()
        .split(' ')
        .next()
        .unwrap()
        .replace(',', "")
        .parse()
        .unwrap();
    assert!(read > rows.len() as f64 / 10.0 && in_bars + 1.0 == read, "{in_bars} of {read}");
    let mut known = BTreeMap::new();
    for event in events.iter().chain(&recorded) {
        let identity = ["symbol", "epoch", "seq"].map(|key| event[key].to_string());
        assert_eq!(*known.entry(identity).or_insert(event), event);
    }
}
