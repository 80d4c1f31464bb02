//! Outlets, disks and clients that stop, while the monitor must go on.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};
use wavevol::{EventKind, Subscription};

use crate::support::command::*;
use crate::support::exchange::T0;
use crate::support::history::pages;
use crate::support::nats::{Nats, free_port, over_nats};
use crate::support::process::{Running, eventually, parsed};
use crate::support::web;

const SIM: &str = "run --feed sim --bar 100ms --http 0 --tcp 0";

/// Opening it to write waits for a reader, as a hung disk does.
fn fifo(scratch: &Scratch, name: &str) -> PathBuf {
    assert!(Command::new("mkfifo").arg(scratch.path(name)).status().unwrap().success());
    scratch.path(name)
}

/// A pipe that is open, and that nobody reads.
fn unread_pipe(scratch: &Scratch, name: &str) -> File {
    File::options().read(true).write(true).open(fifo(scratch, name)).unwrap()
}

fn shell(scratch: &Scratch, script: &str) -> Running {
    let script = script.replace("wavevol", &format!("exec {PROGRAM}"));
    Running::spawn(Command::new("sh").args(["-c", &script]).current_dir(scratch.path("")))
}

#[track_caller]
fn assert_rises(monitor: &Running, series: &str) {
    let before = monitor.metric(series);
    eventually(series, || (monitor.metric(series) > before).then_some(()));
}

#[track_caller]
fn assert_forecasts_flow(address: &str) {
    let forecasts = Subscription::new().events([EventKind::Forecast]).connect(address).unwrap();
    assert_eq!(forecasts.take(40).map(Result::unwrap).count(), 40);
}

#[track_caller]
fn assert_stall_shows(monitor: &Running, part: &str) {
    let problem = format!("{part} has stalled");
    monitor.logged(&problem);
    let (status, problems) = monitor.get("/readyz");
    assert!(status == 503 && problems.contains(&problem), "{problems}");
    assert!(monitor.metric("faults") >= Some(1.0) && monitor.metric("stalls_total") >= Some(1.0));
}

#[test]
fn a_stalled_standard_output_shows_and_stops_nothing_else() {
    for options in ["", "--workers 2"] {
        let scratch = Scratch::new();
        let _pipe = unread_pipe(&scratch, "out");
        let script = format!("wavevol {SIM} {options} --state . --checkpoint-every 100ms > out");
        let monitor = shell(&scratch, &script);
        assert_stall_shows(&monitor, "standard output");
        assert_forecasts_flow(&monitor.tcp());
        for series in ["ticks_total", "checkpoints_total", "queue_depth{queue=\"stdout\"}"] {
            assert_rises(&monitor, series);
        }
        monitor.signal("TERM");
        let (code, _, log) = monitor.wait();
        assert!(code == Some(0) && log.contains("standard output did not take its last"), "{log}");
    }
}

#[test]
fn a_reader_that_comes_back_has_missed_nothing_and_a_crash_counts_what_was_queued() {
    let scratch = Scratch::new();
    let pipe = unread_pipe(&scratch, "out");
    let options = "--events forecast,jump,status,bar,fit --state . --checkpoint-every 100ms";
    let mut monitor = shell(&scratch, &format!("wavevol {SIM} {options} > out"));
    assert_stall_shows(&monitor, "standard output");
    let mut last_seq = 0;
    for line in BufReader::new(&pipe).lines().map(Result::unwrap) {
        let event: Value = serde_json::from_str(&line).unwrap();
        if event["symbol"] == "ALPHA" {
            last_seq += 1;
            // The tail index keeps its number, though it is not computed.
            last_seq += u64::from(event["seq"] == last_seq + 1);
            assert_eq!(event["seq"], last_seq);
        }
        if monitor.log().contains("standard output keeps up again; 0 dropped") {
            break;
        }
    }
    eventually("a count", || {
        std::fs::read_to_string(scratch.path("running")).ok()?.parse::<u64>().ok()
    });
    monitor.kill();
    let monitor = shell(&scratch, &format!("wavevol {SIM} {options} --quiet"));
    monitor.logged("events or more undelivered");
    assert!(monitor.metric("undelivered_events_total") > Some(0.0));
}

#[test]
fn a_stalled_log_stops_nothing() {
    let scratch = Scratch::new();
    let mut pipe = unread_pipe(&scratch, "log");
    let mut filler = Command::new("sh")
        .args(["-c", "exec yes > log"])
        .current_dir(scratch.path(""))
        .spawn()
        .unwrap();
    pipe.read_exact(&mut [0]).unwrap();
    let address = format!("127.0.0.1:{}", free_port());
    let monitor = shell(
        &scratch,
        &format!("wavevol run --feed sim --feed listen:{address} --bar 100ms --http off 2> log"),
    );
    for _ in 0..3 {
        let mut sender = eventually("the port", || std::net::TcpStream::connect(&address).ok());
        sender.write_all(b"GET / HTTP/1.1\r\n").unwrap();
        let _ = sender.read_to_end(&mut Vec::new());
        (0..10).for_each(|_| drop(monitor.until("forecast")));
    }
    monitor.stop("TERM");
    filler.kill().and_then(|()| filler.wait()).unwrap();
}

#[test]
fn a_replay_waits_for_its_reader_but_a_signal_still_ends_it() {
    let scratch = Scratch::new();
    let mut pipe = unread_pipe(&scratch, "out");
    scratch.write("ticks.csv", wavevol("simulate market --duration 1d --rate 0.1").text());
    let replay = shell(&scratch, "wavevol replay ticks.csv > out");
    pipe.read_exact(&mut [0]).unwrap();
    replay.signal("TERM");
    let (code, _, log) = replay.wait();
    assert!(code == Some(1) && log.contains("stopped while standard output was stalled"), "{log}");
}

#[test]
fn a_hung_disk_shows_and_stops_no_forecast_and_no_signal() {
    for (file, option, part) in [
        ("checkpoint.partial", "--state . --checkpoint-every 100ms", "the checkpoint's disk"),
        ("segment.partial", "--record .", "the recording"),
    ] {
        let scratch = Scratch::new();
        fifo(&scratch, file);
        let monitor = shell(&scratch, &format!("wavevol {SIM} --quiet {option}"));
        assert_stall_shows(&monitor, part);
        assert!(monitor.metric("storage_failures_total") >= Some(1.0));
        assert_forecasts_flow(&monitor.tcp());
        monitor.signal("TERM");
        let (code, _, log) = monitor.wait();
        assert!(code == Some(1) && log.contains("so its last writes are lost"), "{log}");
    }
}

/// SQLite replaces a pipe, so its writes are made to hang while the file `hung` exists.
const HANGING_WRITES: &str = r#"
#include <sys/syscall.h>
#include <unistd.h>
ssize_t pwrite64(int file, const void *bytes, size_t count, off_t offset) {
    while (access("hung", F_OK) == 0) usleep(10000);
    return syscall(SYS_pwrite64, file, bytes, count, offset);
}
"#;

#[test]
#[cfg(target_os = "linux")]
fn a_hung_history_shows_stops_no_forecast_and_catches_up() {
    let scratch = Scratch::new();
    scratch.write("hang.c", HANGING_WRITES);
    let script = format!(
        "cc -shared -fPIC hang.c -o hang.so && LD_PRELOAD=./hang.so wavevol {SIM} --state . --checkpoint-every 100ms"
    );
    let monitor = shell(&scratch, &script);
    monitor.http();
    let hung = scratch.write("hung", "");
    assert_stall_shows(&monitor, "the history");
    assert_forecasts_flow(&monitor.tcp());
    assert_rises(&monitor, "checkpoints_total");
    let written = parsed(&monitor.output());
    std::fs::remove_file(hung).unwrap();
    eventually("the events", || pages(&monitor, "").starts_with(&written).then_some(()));

    let stalls = monitor.metric("stalls_total");
    scratch.write("hung", "");
    eventually("another stall", || (monitor.metric("stalls_total") > stalls).then_some(()));
    monitor.signal("TERM");
    let (code, _, log) = monitor.wait();
    assert!(code == Some(1) && log.contains("the history did not take its last"), "{log}");
}

#[test]
fn entries_that_a_hung_recording_drops_are_counted_and_it_resumes_with_a_segment() {
    let scratch = Scratch::new();
    let partial = fifo(&scratch, "segment.partial");
    let mut monitor =
        shell(&scratch, "wavevol run --feed stdin --http 0 --bar 4h --events bar --record .");
    monitor.type_in(&format!("{T0},A,1,1\n").repeat(1_200_000));
    monitor.await_metric("ticks_total", 1_200_000);
    assert!(monitor.metric("unrecorded_entries_total") > Some(100_000.0));
    monitor.logged("what is meant for it is dropped");
    // A pipe cannot be synced, so the write fails, and is tried again with a real file.
    std::io::copy(&mut File::open(partial).unwrap(), &mut std::io::sink()).unwrap();
    monitor.logged("the recording works again");
    monitor.type_in(&format!("{T0},A,2,1\n"));
    let live = monitor.finish();
    assert_eq!(parsed(&live)[0]["ticks"], 1_200_001);
    assert_eq!(run("replay --events bar", &[&scratch.path("")], "").events(), parsed(&live));
}

#[test]
fn events_for_nats_outlive_the_server_and_then_a_crash_or_a_stop() {
    for (options, crashes) in [("--record .", true), ("", true), ("", false)] {
        let scratch = Scratch::new();
        let mut nats = Nats::start("");
        let script = format!(
            "wavevol run --feed stdin --http 0 --bar 4h --events status --checkpoint-every 100ms --state . --nats {} {options}",
            nats.url()
        );
        let mut monitor = shell(&scratch, &script);
        monitor.type_in(&format!("{T0},FIRST,1,1\n"));
        monitor.until("FIRST");
        // The first events are sent before the client can know that the server has gone.
        nats.kill();
        monitor.type_in(&(0..50).map(|number| format!("{T0},S{number},1,1\n")).collect::<String>());
        let identity =
            |event: &Value| json!([event["symbol"], event["epoch"], event["seq"]]).to_string();
        let mut missing: BTreeSet<_> = parsed(&monitor.until("S49")).iter().map(identity).collect();
        eventually("the fault", || monitor.get("/readyz").1.contains("NATS").then_some(()));
        (0..2).for_each(|_| assert_rises(&monitor, "checkpoints_total"));
        if crashes {
            monitor.kill()
        } else {
            drop(monitor.stop("TERM"))
        }

        nats.resume();
        let mut published = over_nats(&nats.url());
        let monitor = shell(&scratch, &script);
        while !missing.is_empty() {
            missing.remove(&identity(&published.next().unwrap().1));
        }
        eventually("an empty spool", || (!scratch.path("nats.spool").exists()).then_some(()));
        monitor.stop("TERM");
    }
}

#[test]
fn silent_senders_make_room_for_one_that_has_ticks() {
    let monitor = Running::start("run --feed listen:0 --events status");
    let address = monitor.address("listening for ticks on ");
    let _silent: Vec<_> = (0..300).map(|_| web::connect(&address)).collect();
    web::connect(&address).write_all(format!("{T0},REAL,1,1\n").as_bytes()).unwrap();
    monitor.until("REAL");
    monitor.logged("there are 256 senders of ticks, which is the limit");
    assert!(monitor.metric("refused_clients_total") >= Some(45.0));
}

#[test]
fn crowds_of_clients_leave_descriptors_for_checkpoints_and_health_checks() {
    let scratch = Scratch::new();
    let options = "--feed listen:0 --quiet --state . --checkpoint-every 100ms";
    let monitor = shell(&scratch, &format!("ulimit -n 256; wavevol {SIM} {options}"));
    monitor.logged("leaves room for 108 subscribers");
    let addresses = [monitor.tcp(), monitor.http(), monitor.address("listening for ticks on ")];
    let _crowds: Vec<_> =
        addresses.iter().flat_map(|address| (0..300).map(|_| web::connect(address))).collect();
    eventually("the subscribers", || (monitor.metric("subscribers") > Some(100.0)).then_some(()));
    (0..3).for_each(|_| assert_rises(&monitor, "checkpoints_total"));
    assert_eq!(
        (monitor.get("/healthz").0, monitor.metric("storage_failures_total")),
        (200, Some(0.0))
    );
    assert!(!monitor.log().contains("cannot accept"), "{}", monitor.log());
}

#[test]
fn subscribers_that_join_while_events_flow_get_no_hole_or_repeat() {
    let monitor = Running::start("run --feed sim --bar 100ms --tcp 0 --events bar");
    monitor.until("bar");
    // More than are written to directly, and later ones take the places that become free.
    let subscriber = |number: usize| {
        std::thread::sleep(std::time::Duration::from_millis(30));
        let bars = Subscription::new().connect(monitor.tcp()).unwrap().take(40 + 8 * number);
        std::thread::spawn(|| bars.map(|event| json!(event.unwrap())).collect::<Vec<_>>())
    };
    let subscribers: Vec<_> = (0..14).map(subscriber).collect();
    let received: Vec<_> = subscribers.into_iter().map(|thread| thread.join().unwrap()).collect();
    let all = parsed(&monitor.stop("TERM"));
    for own in received {
        let own: Vec<_> = own.into_iter().skip_while(|event| !all.contains(event)).collect();
        assert!(own.len() > 20 && all.windows(own.len()).any(|window| window == own));
    }
}
