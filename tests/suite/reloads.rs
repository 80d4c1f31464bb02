//! SIGHUP.

use crate::support::command::*;
use crate::support::exchange::{Exchange, T0};
use crate::support::process::Running;

#[test]
fn a_refused_reload_says_why_changes_nothing_and_blocks_no_later_one() {
    let scratch = Scratch::new();
    let base = "bar = '1s'\nevents = 'jump'\n";
    let path = scratch.write("config.toml", format!("{base}feed = 'stdin'\njump-threshold = 1000"));
    let mut monitor = Running::start(&format!("run --config {}", path.display()));
    let mut ticks = 0;
    let mut move_to = |monitor: &mut Running, level: f64| {
        let row = |step: i64| {
            format!("{},A,{},1\n", T0 + 250 * step, level + 1e-3 * (step * step % 11) as f64)
        };
        monitor.type_in(&(ticks..ticks + 2000).map(row).collect::<String>());
        ticks += 2000;
        monitor.await_metric("ticks_total", ticks as usize);
    };
    move_to(&mut monitor, 100.0);
    for (index, (change, reason)) in [
        ("feed = 'stdin'\n[symbols.A]\nhorizons = '1500ms'", "symbol A"),
        ("feed = 'stdin'\ntcp = '0'", "tcp changes only at a restart"),
        ("feed = 'stdin'\nholidays = 'absent.csv'", "absent.csv"),
        ("feed = 'sim'", "feeds other than venues change only at a restart"),
        ("feed = ['stdin', 'okx:A-B']", "the first venue can be added only at a restart"),
        ("feed = ", "config.toml"),
    ]
    .into_iter()
    .enumerate()
    {
        scratch.write("config.toml", format!("{base}jump-threshold = 6\n{change}"));
        let answer = monitor.reload();
        assert!(answer.starts_with("error: cannot reload") && answer.contains(reason), "{answer}");
        move_to(&mut monitor, 100.1 - 0.1 * (index % 2) as f64);
    }
    assert_eq!(monitor.metric("events_total{type=\"jump\"}"), Some(0.0));
    // A key that a flag overrides has no effect, so it may change.
    scratch.write("config.toml", format!("{base}feed = 'stdin'\njump-threshold = 6\nhttp = 'off'"));
    assert_eq!(monitor.reload(), "reloaded the settings");
    move_to(&mut monitor, 100.1);
    move_to(&mut monitor, 100.0);
    assert_eq!(monitor.event_with("provisional")["id"], 1);
}

#[test]
fn a_venue_that_cannot_start_keeps_the_rest_of_a_reload_from_being_applied() {
    let exchange = Exchange::new(false);
    let scratch = Scratch::new();
    let base = format!("warm-up = 'none'\nfeed-url = 'binance={}'\n", exchange.url("ws"));
    let path = scratch.write("config.toml", format!("{base}feed = 'binance:BTCUSDT'"));
    let monitor = Running::start(&format!("run --config {}", path.display()));
    let mut line = exchange.subscribed();
    scratch.write("config.toml", format!("{base}feed = ['binance:BTCUSDT,ETHUSDT', 'fix:A']"));
    assert!(monitor.reload().contains("cannot reload: fix"));
    scratch.write("config.toml", format!("{base}feed = 'binance:BTCUSDT,SOLUSDT'"));
    assert_eq!(monitor.reload(), "reloaded the settings");
    line.expect(r#"{"method":"SUBSCRIBE","params":["solusdt@trade"],"id":1}"#);
}
