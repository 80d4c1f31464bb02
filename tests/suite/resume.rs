//! Subscribers that lose their connection, or their monitor, and go on from a cursor.

use std::io::Write;
use std::sync::atomic::Ordering;
use std::sync::mpsc::channel;
use std::time::Duration;

use serde_json::{Value, json};
use wavevol::Subscription;

use crate::support::cluster::{await_drained, ingest, stored};
use crate::support::command::*;
use crate::support::history::*;
use crate::support::nats::{Nats, free_port};
use crate::support::process::{Running, TIMEOUT, eventually, parsed};
use crate::support::{proxy, web};

fn on_fixed_ports(scratch: &Scratch, options: &str) -> String {
    let (http, tcp, state) = (free_port(), free_port(), scratch.path(""));
    format!("run --feed stdin --http {http} --tcp {tcp} --state {} {options}", state.display())
}

#[test]
fn subscribers_that_are_dropped_100_times_across_a_restart_get_exactly_standard_output() {
    let scratch = Scratch::new();
    let words = on_fixed_ports(&scratch, "");
    let mut monitor = Running::start(&words);
    let proxies = [monitor.tcp(), monitor.http(), monitor.tcp()].map(|own| proxy::cutting(&own));
    let commands = [&proxies[0].0, &format!("http://{}", proxies[1].0)]
        .map(|address| Running::start(&format!("subscribe {address} --retry-for 2m")));
    let subscriber = Subscription::new().retry_for(TIMEOUT).connect(&proxies[2].0).unwrap();
    let (sender, library) = channel();
    std::thread::spawn(move || {
        subscriber.map(|own| json!(own.unwrap())).try_for_each(|own| sender.send(own))
    });
    monitor.await_metric("subscribers", 3);

    let (first, second) = split_rows(&market("--duration 14h"), 0.5);
    let mut lines = Vec::new();
    for (ticks, restarts) in [(first, true), (second, false)] {
        // In parts, so that cuts fall among live events as well as among missed ones.
        for part in ticks.split_inclusive('\n').collect::<Vec<_>>().chunks(300) {
            feed(&mut monitor, &part.concat());
        }
        if restarts {
            lines = monitor.stop("TERM");
            monitor = Running::start(&words);
        }
    }
    let last = pages(&monitor, "").pop().unwrap();
    let is_last =
        format!(r#""symbol":{},"epoch":{},"seq":{},"#, last["symbol"], last["epoch"], last["seq"]);
    let mut written = commands.each_ref().map(|command| command.until(&is_last));
    let mut received = Vec::new();
    while received.last() != Some(&last) {
        received.push(library.recv_timeout(TIMEOUT).unwrap());
    }
    lines.extend(monitor.stop("TERM"));
    for (command, written) in commands.into_iter().zip(&mut written) {
        written.extend(command.stop("TERM"));
        assert!(*written == lines, "{} of {}", written.len(), lines.len());
    }
    received.extend(library.try_iter());
    assert!(received == parsed(&lines));
    let cuts = proxies.map(|(_, cuts)| cuts.load(Ordering::Relaxed));
    assert!(cuts.iter().all(|&count| count >= 100), "{cuts:?}");
}

#[test]
fn a_cursor_gives_what_was_missed_and_then_live_events_on_either_port() {
    let scratch = Scratch::new();
    let mut monitor = Running::start(&on_fixed_ports(&scratch, ""));
    let ticks = market("--duration 9h");
    let rows: Vec<_> = ticks.split_inclusive('\n').collect();
    let mut parts = rows.chunks(rows.len() / 3 + 1).map(|part| part.concat());
    feed(&mut monitor, &parts.next().unwrap());
    let (before, cursor) = (pages(&monitor, "").len(), await_commit(&monitor));
    feed(&mut monitor, &parts.next().unwrap());
    let now = pages(&monitor, "").len();
    let schema = jsonschema::validator_for(&monitor.json("/v1/schema")).unwrap();

    // This one asks only once it has been sent the latest state.
    let mut late = web::connect(&monitor.tcp());
    late.peek(&mut [0]).unwrap();
    late.write_all(json!({"after": cursor}).to_string().as_bytes()).unwrap();
    let late = std::iter::from_fn(move || rmp_serde::from_read::<_, Value>(&mut late).ok());
    let readers: [(Box<dyn Iterator<Item = Value> + Send>, usize); 5] = [
        (Box::new(over_tcp(&monitor.tcp(), &json!({"after": cursor}))), before),
        (Box::new(over_websocket(&monitor.http(), &format!("?after={cursor}"))), before),
        (Box::new(late.skip_while(|message| message["cursor"].is_null())), before),
        (Box::new(over_tcp(&monitor.tcp(), &json!({"after": ""}))), now),
        (Box::new(over_websocket(&monitor.http(), "?after=")), now),
    ];
    let readers = readers.map(|(mut messages, from)| {
        assert_eq!(messages.next().unwrap()["durable"], true);
        (std::thread::spawn(|| messages.collect::<Vec<_>>()), from)
    });
    let library =
        Subscription::new().after(&cursor).retry_for(Duration::ZERO).connect(monitor.tcp());
    let mut library = library.unwrap();
    let first = json!(library.next().unwrap().unwrap());
    let rest = pages(&monitor, "");
    let page = monitor.json(&format!("/v1/history?limit=1&after={}", library.cursor().unwrap()));
    assert!(first == rest[before] && page["events"][0] == rest[before + 1]);
    drop(library);

    monitor.type_in(&parts.next().unwrap());
    let events = parsed(&monitor.finish());
    for (reader, from) in readers {
        let messages = reader.join().unwrap();
        messages.iter().for_each(|message| schema.validate(message).unwrap());
        assert_eq!(messages.last().unwrap()["last"], true);
        assert!(without_cursors(messages.into_iter()).eq(events[from..].iter().cloned()));
    }
}

#[test]
fn a_cursor_that_cannot_be_resumed_from_gets_an_error_that_says_why() {
    let ticks = market("--duration 6h");
    let refusal = |monitor: &Running, cursor: &str, kind: &str| {
        let [tcp, websocket] = [
            over_tcp(&monitor.tcp(), &json!({"after": cursor, "events": [kind]})).next(),
            over_websocket(&monitor.http(), &format!("?after={cursor}&events={kind}")).next(),
        ];
        assert!(
            tcp == websocket && tcp.as_ref().unwrap()["type"] == "error",
            "{tcp:?} {websocket:?}"
        );
        tcp.unwrap()["detail"].as_str().unwrap().to_owned()
    };
    let mut earlier: Option<String> = None;
    for (options, kind, problem) in [
        ("--history-keep 1h", "jump", "too old: the history has deleted"),
        ("--history off", "jump", "too old: this monitor has --history off"),
        ("", "bar", "only if --events names them"),
    ] {
        let mut monitor = Running::start(&format!("run --feed stdin --tcp 0 {options}"));
        let greeting = over_tcp(&monitor.tcp(), &json!({"after": ""})).next().unwrap();
        let cursor = greeting["cursor"].as_str().unwrap();
        feed(&mut monitor, &ticks);
        assert!(refusal(&monitor, cursor, kind).contains(problem));
        assert!(refusal(&monitor, "12345", kind).contains("is no cursor"));
        if let Some(earlier) = earlier.replace(cursor.into()) {
            let mut library = Subscription::new().after(&earlier).connect(monitor.tcp()).unwrap();
            assert!(
                library
                    .next()
                    .unwrap()
                    .unwrap_err()
                    .to_string()
                    .contains("too old, or of another monitor")
            );
            assert!(library.next().is_none());
        }
    }
}

#[test]
fn a_recovery_from_a_recording_repeats_no_event_to_a_subscriber() {
    let scratch = Scratch::new();
    let words = on_fixed_ports(&scratch, &format!("--record {}", scratch.path("").display()));
    let mut monitor = Running::start(&words);
    let command = Running::start(&format!("subscribe {} --retry-for 2m", monitor.tcp()));
    monitor.await_metric("subscribers", 1);
    let (first, second) = split_rows(&market("--duration 12h"), 0.7);
    feed(&mut monitor, &first);
    let cursor = await_commit(&monitor);
    eventually("the recording", || {
        let replayed = run("replay --events forecast", &[&scratch.path("")], "").stdout;
        (replayed.split(|&byte| byte == b'\n').count() > 1000).then_some(())
    });
    monitor.kill();
    let mut published = monitor.wait().1;
    let had = published.len();

    let mut monitor = Running::start(&words);
    let raw = over_tcp(&monitor.tcp(), &json!({"after": cursor}));
    let raw = std::thread::spawn(|| without_cursors(raw).collect::<Vec<_>>());
    monitor.await_metric("subscribers", 2);
    monitor.type_in(&second);
    let again = monitor.finish();
    let new: Vec<_> = again.iter().filter(|line| !published.contains(line)).cloned().collect();
    assert!(again.len() > new.len() + 1000);
    published.extend(new);
    assert!(command.until(&published[published.len() - 1]) == published);
    assert!(raw.join().unwrap() == parsed(&published[had..]));
}

#[test]
fn a_subscriber_gives_up_on_a_monitor_that_is_not_back_in_time() {
    let scratch = Scratch::new();
    let monitor = Running::start(&on_fixed_ports(&scratch, ""));
    let command = Running::start(&format!("subscribe {} --retry-for 200ms", monitor.http()));
    monitor.await_metric("subscribers", 1);
    monitor.stop("TERM");
    let (code, _, log) = command.wait();
    assert!(code == Some(0) && log.contains("trying to resume"), "{log}");
}

#[test]
fn a_clusters_stream_is_the_history_of_every_watcher_and_their_cursors_agree() {
    let nats = Nats::start("");
    let (url, ticks) = (nats.url(), market("--duration 8h"));
    let (first, second) = split_rows(&ticks, 0.5);
    let _worker = Running::start(&format!("work --nats {url} --partitions 2"));
    ingest(&url, &first, "--partitions 2 --name first").text();
    await_drained(&url);
    let before = stored(&url, 700);
    let watch = || Running::start(&format!("subscribe {url} --http 0 --tcp 0"));
    let early = watch();
    assert!(pages(&early, "").starts_with(&before));
    let (had, cursor) = (pages(&early, "").len(), await_commit(&early));
    ingest(&url, &second, "--partitions 2 --name second").text();
    await_drained(&url);
    let all = stored(&url, 1400);
    eventually("the live events", || pages(&early, "").starts_with(&all).then_some(()));
    for watcher in [early, watch()] {
        let resumed = without_cursors(over_tcp(&watcher.tcp(), &json!({"after": cursor})));
        assert!(resumed.take(all.len() - had).eq(all[had..].iter().cloned()));
    }
}
