//! `--record`, and crashes.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::support::command::*;
use crate::support::exchange::{Exchange, T0};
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

/// Where each frame of a segment lies.
fn frames(bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let frame_at = |start: usize| {
        let length = u32::from_le_bytes(bytes.get(start + 1..start + 5)?.try_into().unwrap());
        Some(start..start + 9 + length as usize)
    };
    std::iter::successors(frame_at(16), move |frame| frame_at(frame.end))
}

fn replay_text(folder: &Path, options: &str) -> String {
    run(&format!("replay {options}"), &[&folder], "").text()
}

fn replayed(folder: &Path, options: &str) -> Vec<String> {
    replay_text(folder, &format!("{ALL_EVENTS} {options}")).lines().map(String::from).collect()
}

#[test]
fn a_recording_repeats_a_live_run_with_its_warm_up_outages_and_clock() {
    let exchange = Exchange::new(false);
    let scratch = Scratch::new();
    let folder = scratch.path("recording");
    let rest = web::WebServer::start(|_, _| ("200 OK", "[]"));
    let options = format!(
        "--feed sim --rest-url {} --bar 200ms --price trade --workers 2 {ALL_EVENTS} --record {}",
        rest.url,
        folder.display()
    );
    let monitor = exchange.monitor("binance:BTCUSDT", &options);
    let mut line = exchange.subscribed();
    line.trade(0..1000, 100.0);
    line.trade(1000..1020, 101.0);
    let mut live = monitor.until("2023-11-14T22:04:16Z");
    drop(line);
    live.extend(monitor.until("stale"));
    exchange.subscribed().trade(2000..2100, 100.0);
    live.extend(monitor.until("\"gap\""));
    live.extend(monitor.until("ALPHA"));
    live.extend(monitor.stop("TERM"));
    assert!(live.iter().any(|line| line.contains("confirmed")));
    assert!(replayed(&folder, "") == live && replayed(&folder, "--workers 3") == live);
}

#[test]
fn a_recording_repeats_how_sliced_closes_interleaved_the_symbols() {
    let ticks =
        wavevol("simulate market --symbols 40 --duration 3m --rate 2 --jumps-per-day 2000").text();
    let scratch = Scratch::new();
    let folder = scratch.path("recording");
    let live =
        run(&format!("run --feed stdin --bar 1s --record {}", folder.display()), &[], &*ticks)
            .text();
    let replay_with = |options: &str| replay_text(&folder, options);
    assert!(live != replay(ticks, "--bar 1s").text() && live.contains("confirmed"));
    assert!(replay_with("--workers 1") == live && replay_with("--workers 3") == live);

    // Types that the live run did not publish keep their places too.
    let all = replay_with(ALL_EVENTS);
    let live_lines: BTreeSet<_> = live.lines().collect();
    assert!(
        all.len() > live.len()
            && all.lines().filter(|line| live_lines.contains(line)).eq(live.lines())
    );

    // After a crash, some entries have events that were never published. None is lost.
    let segment = segments(&folder).remove(0);
    let mut bytes = std::fs::read(&segment).unwrap();
    let last_order = frames(&bytes).filter(|frame| bytes[frame.start] == 6).last().unwrap();
    bytes.drain(last_order);
    std::fs::write(&segment, bytes).unwrap();
    let unordered = replay_with("--workers 1");
    assert!(
        unordered.lines().collect::<BTreeSet<_>>() == live_lines
            && unordered == replay_with("--workers 3")
    );
}

#[test]
fn old_segments_go_and_the_rest_replay_up_to_a_torn_tail() {
    let ticks =
        wavevol("simulate market --symbols 1 --duration 2d --rate 2 --start 2020-01-06").text();
    let scratch = Scratch::new();
    let folder = scratch.path("recording");
    let mut monitor = Running::start(&format!(
        "run --feed stdin {ALL_EVENTS} --record {} --record-max-size 1MB",
        folder.display()
    ));
    monitor.http();
    let newest = || segments(&folder).pop().map(|path| (path.metadata().unwrap().len(), path));
    for part in ticks.split_inclusive('\n').collect::<Vec<_>>().chunks(10_000) {
        let before = newest();
        monitor.type_in(&part.concat());
        // The recorder looks at a segment's size each time that it writes.
        eventually("a write", || (newest() != before).then_some(()));
    }
    let live = monitor.finish();
    let kept = segments(&folder);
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
fn a_segment_that_began_amid_live_ticks_replays_alone_and_with_the_rest() {
    let scratch = Scratch::new();
    let folder = scratch.path("");
    let monitor = Running::start(&format!(
        "run --feed sim --bar 100ms {ALL_EVENTS} --record {} --record-max-age 16s",
        folder.display()
    ));
    eventually("a third segment", || (segments(&folder).len() >= 3).then_some(()));
    let live = monitor.stop("TERM");
    let of_alpha = |lines: &[String]| -> Vec<_> {
        lines.iter().filter(|line| line.contains("ALPHA")).cloned().collect()
    };
    let kept = segments(&folder);
    let alone = of_alpha(&replayed(&kept[kept.len() - 2], ""));
    assert!(!alone.is_empty() && of_alpha(&live).windows(alone.len()).any(|part| part == alone));
    let whole = of_alpha(&replayed(&folder, ""));
    assert!(whole.len() > alone.len() && of_alpha(&live).ends_with(&whole));
}

fn rows_in(segment: &Path) -> u64 {
    let summary = run("replay --quiet", &[&segment], "").stderr;
    summary
        .rsplit("read ")
        .next()
        .unwrap()
        .split(' ')
        .next()
        .unwrap()
        .replace(',', "")
        .parse()
        .unwrap()
}

/// One long bar counts every tick that the state has kept. A checkpoint can be ahead of the
/// recording, so half the runs write none, and their symbol's count must be exact.
#[test]
fn fifty_kills_lose_no_recorded_tick_and_reuse_no_number() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(11);
    let folder = scratch.path("");
    let partial = scratch.path("checkpoint.partial");
    let start = |every: &str| {
        Running::start(&format!(
            "run --feed listen:0 --bar 4h --events bar,status --checkpoint-every {every} --state {0} --record {0}",
            folder.display()
        ))
    };
    let mut events = Vec::new();
    let mut recorded = [0, 0];
    let mut mid_checkpoint = 0;
    let mut time = T0;
    for round in 0..50 {
        let (symbol, every) = [("BOTH", "5ms"), ("RECORDED", "1h")][round % 2];
        let earlier = segments(&folder).len();
        let mut monitor = start(every);
        let mut socket = web::connect(&monitor.address("listening for ticks on "));
        let mut send = || {
            time += 10;
            socket.write_all(format!("{time},{symbol},1,1\n").repeat(20).as_bytes()).unwrap();
            std::thread::sleep(Duration::from_millis(2));
        };
        // One round in five is killed while it is still recovering.
        if round % 5 < 4 {
            send();
            eventually("a segment", || (segments(&folder).len() > earlier).then_some(()));
            (0..random.u32(10..100)).for_each(|_| send());
        }
        if round % 10 == 0 {
            eventually("a checkpoint", || (0..5000).any(|_| partial.exists()).then_some(()));
        }
        monitor.kill();
        mid_checkpoint += usize::from(partial.exists() && round % 10 == 0);
        let (code, lines, log) = monitor.wait();
        assert!(code.is_none() && !log.contains("error"), "{log}");
        events.extend(parsed(&lines));
        recorded[round % 2] +=
            segments(&folder)[earlier..].iter().map(|segment| rows_in(segment)).sum::<u64>();
    }
    let monitor = start("1h");
    let closer = ["BOTH", "RECORDED", "CLOSER"]
        .map(|symbol| format!("{},{symbol},1,1\n", T0 + 4 * 3_600_000))
        .concat();
    web::connect(&monitor.address("listening for ticks on ")).write_all(closer.as_bytes()).unwrap();
    events.extend(parsed(&monitor.until("CLOSER")));
    events.extend(parsed(&monitor.stop("TERM")));
    let kept = |symbol: &str| {
        of_type(&events, "bar").find(|bar| bar["symbol"] == symbol).unwrap()["ticks"]
            .as_u64()
            .unwrap()
    };
    assert!(mid_checkpoint > 0 && recorded[1] > 1000 && kept("BOTH") >= recorded[0]);
    assert_eq!(kept("RECORDED"), recorded[1]);
    let mut known = BTreeMap::new();
    for event in &events {
        let identity = ["symbol", "epoch", "seq"].map(|key| event[key].to_string());
        assert_eq!(*known.entry(identity).or_insert(event), event);
    }
}
