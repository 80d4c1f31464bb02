//! `wavevol run` and `wavevol demo`, over real pipes, sockets and signals.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::process::Running;

#[test]
fn history_piped_into_run_gives_the_events_of_replay() {
    let ticks = wavevol("simulate market --symbols 1 --duration 12h --rate 0.5 --jumps-per-day 20 --start 2020-01-06").text();
    let live = run(&format!("run --feed stdin --http off {ALL_EVENTS}"), &[], ticks.clone());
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
    let address = monitor.address("listening for ticks on ");
    assert!(address.starts_with("127.0.0.1:"));
    let tick = |symbol: &str, second: i64| json!({"time": 1_699_999_200 + second, "symbol": symbol, "price": 10 + second, "size": 1});
    let payloads = [
        b"nonsense\n1699999200,CSV,10,1\n1699999201,CSV,11\n".to_vec(),
        format!("{}\n{{broken\n{}\n", tick("JSON", 0), tick("JSON", 1)).into_bytes(),
        [0, 1].map(|second| rmp_serde::to_vec(&tick("PACK", second)).unwrap()).concat(),
    ];
    // The monitor hangs up on this one, so the write may fail.
    let _ = TcpStream::connect(&address).unwrap().write_all(&vec![b'x'; 3 << 20]);
    monitor.logged("limit of 1 MiB");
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
    wavevol("run --feed listen:0.0.0.0:0 --http off").assert_fails(1, "--allow-remote");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    wavevol(&format!("run --feed listen:{address} --http off"))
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
    assert_eq!(demo.get("/").0, 200);
    let mut screen = demo.until("jump confirmed");
    (0..3).for_each(|_| screen.extend(demo.until("ALPHA")));
    let mut rows: Vec<_> =
        screen.iter().filter(|line| line.starts_with("ALPHA") && line.contains('%')).collect();
    rows.dedup();
    assert!(rows.len() >= 2, "{screen:?}");
    demo.stop("INT");
}
