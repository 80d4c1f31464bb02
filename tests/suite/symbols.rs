//! Symbols that come and go.

use serde_json::Value;

use crate::support::command::*;
use crate::support::process::{Running, eventually, now_millis, parsed};
use crate::support::web;

const ADMIN: &str = "Authorization: Bearer opensesame";

fn market() -> String {
    wavevol("simulate market --symbols 3 --duration 10h --rate 0.1").text()
}

fn listed(scratch: &Scratch, edits: &str) -> Vec<Value> {
    let listing = run(&format!("state --json {edits}"), &[&scratch.path("")], "").json();
    listing["symbols"].as_array().unwrap().clone()
}

fn names(symbols: &[Value]) -> Vec<&str> {
    symbols.iter().map(|each| each["symbol"].as_str().unwrap()).collect()
}

#[test]
fn the_symbol_silent_longest_makes_room_once_it_may_be_forgotten() {
    let scratch = Scratch::new();
    let year_ago = now_millis() - 365 * 86_400_000;
    let old: String =
        (0..200).map(|index| format!("{},S{index},1,1\n", year_ago + index)).collect();
    let session = |rows: &str, options: &str| {
        let state = scratch.path("");
        let words = format!("run --feed stdin --http off --max-symbols 200 {options} --state");
        run(&words, &[&state], rows).events()
    };
    session(&old, "");
    let new = format!("{},NEW,1,1\n", now_millis());
    assert!(of_symbol(&session(&new, "--forget-after 400d"), "NEW").is_empty());
    let events = session(&new, "");
    assert_eq!(of_symbol(&events, "NEW")[0]["state"], "live");
    let last = of_symbol(&events, "S0").pop().unwrap();
    assert_eq!(last["detail"], "the symbol was retired after a long silence");
    let symbols = listed(&scratch, "");
    assert!(symbols.len() == 200 && names(&symbols)[..2] == ["NEW", "S1"]);
}

#[test]
fn symbols_that_take_each_others_place_give_the_same_events_however_they_are_run() {
    let row = |step: i64| {
        let (time, symbol) = (1_700_000_000 + 20 * step, step / 40 + step % 3);
        format!("{time},S{},{},1\n", symbol % 30, 100 + step * step % 7)
    };
    let ticks = format!("time,symbol,price,size\n{}", (0..4000).map(row).collect::<String>());
    let options = format!("--max-symbols 6 --forget-after 10m {ALL_EVENTS}");
    let whole = replay(ticks.clone(), &options).text();
    assert!(whole.matches("retired").count() > 80);
    assert!(replay(ticks.clone(), &format!("{options} --workers 3")).text() == whole);
    let scratch = Scratch::new();
    let (before, after) = split_rows(&ticks, 0.5);
    let resumed = |rows| run(&format!("replay - {options} --state"), &[&scratch.path("")], rows);
    let halves = resumed(before).text() + &resumed(after).text();
    assert!(whole.starts_with(&halves) && whole.lines().count() - halves.lines().count() < 20);

    for workers in [1, 2] {
        let recording = scratch.path(&format!("recording-{workers}"));
        let words = format!("run --feed stdin --http off {options} --workers {workers} --record");
        let live = run(&words, &[&recording], &*ticks).text();
        assert!(run(&format!("replay {ALL_EVENTS}"), &[&recording], "").text() == live);
    }
}

#[test]
fn the_state_command_lists_removes_and_resets() {
    let scratch = Scratch::new();
    let (before, after) = split_rows(&market(), 0.5);
    let resumed =
        |rows: &str| run("replay - --events forecast --state", &[&scratch.path("")], rows).events();
    let edit = |edits: &str| run(&format!("state {edits}"), &[&scratch.path("")], "");
    edit("").assert_fails(1, "holds no checkpoint");
    let earlier = resumed(&before);
    let symbols = listed(&scratch, "");
    assert_eq!(names(&symbols), ["ALPHA", "BRAVO", "CHARLIE"]);
    assert!(
        symbols[0]["ready"] == true
            && symbols[0]["epoch"] == of_symbol(&earlier, "ALPHA")[0]["epoch"]
    );
    assert!(edit("").text().contains("CHARLIE"));

    edit("--remove ALPHA --reset TYPO").assert_fails(1, "no symbol TYPO; nothing was changed");
    edit("--remove ALPHA --reset ALPHA").assert_fails(2, "both");
    assert_eq!(listed(&scratch, ""), symbols);
    assert_eq!(names(&listed(&scratch, "--remove ALPHA --reset BRAVO")), ["BRAVO", "CHARLIE"]);
    let later = resumed(&after);
    for (symbol, is_kept) in [("ALPHA", false), ("BRAVO", false), ("CHARLIE", true)] {
        let (old, new) = (&of_symbol(&earlier, symbol)[0], &of_symbol(&later, symbol)[0]);
        assert_eq!((old["epoch"] == new["epoch"], new["ready"] == true), (is_kept, is_kept));
    }

    let monitor =
        Running::start(&format!("run --feed stdin --state {}", scratch.path("").display()));
    monitor.http();
    edit("--remove ALPHA").assert_fails(1, "another wavevol is using it");
    assert_eq!(listed(&scratch, "").len(), 3);
}

#[test]
fn the_admin_routes_need_their_token_and_outlast_a_restart() {
    let plain = Running::start("run --feed sim");
    plain.until("ALPHA");
    assert_eq!(web::request("DELETE", &plain.http(), "/v1/symbols/ALPHA", &[ADMIN]).0, 404);

    let scratch = Scratch::new();
    let (before, after) = split_rows(&market().replace("BRAVO", "A/reset"), 0.5);
    let mut monitor = Running::with_env(
        &format!("run --feed stdin --state {0} --record {0}", scratch.path("").display()),
        &[("WAVEVOL_ADMIN_TOKEN", "opensesame"), ("WAVEVOL_TOKEN", "reader")],
    );
    let address = monitor.http();
    let ask = |method, path: &str, header| web::request(method, &address, path, &[header]);
    let await_ticks = |count: usize| {
        let line = format!("wavevol_ticks_total {count}\n");
        let metrics = || ask("GET", "/metrics", ADMIN).1.contains(&line).then_some(());
        eventually("the ticks", metrics)
    };
    monitor.type_in(&before);
    await_ticks(before.lines().count() - 1);
    for header in ["Accept: */*", "Authorization: Bearer reader"] {
        assert_eq!(ask("DELETE", "/v1/symbols/ALPHA", header).0, 401);
        assert_eq!(ask("POST", "/v1/symbols/ALPHA/reset", header).0, 401);
    }
    assert_eq!(ask("DELETE", "/v1/symbols/TYPO", ADMIN).0, 404);
    assert_eq!(
        ask("DELETE", "/v1/symbols/A%2Freset", ADMIN),
        (200, r#"{"removed":"A/reset"}"#.into())
    );
    assert_eq!(ask("POST", "/v1/symbols/ALPHA/reset", ADMIN).0, 200);
    for route in ["/v1/symbols", "/v1/forecasts", "/metrics"] {
        assert!(!ask("GET", route, ADMIN).1.contains("A/reset"), "{route}");
    }
    let rest: Vec<_> = after.split_inclusive('\n').filter(|row| !row.contains("A/reset")).collect();
    monitor.type_in(&rest[1..].concat());
    let live = monitor.finish();
    let events = parsed(&live);
    assert_eq!(of_symbol(&events, "A/reset").pop().unwrap()["detail"], "the symbol was removed");
    let mut epochs: Vec<_> =
        of_symbol(&events, "ALPHA").iter().map(|each| number(&each["epoch"])).collect();
    epochs.dedup();
    assert!(epochs.len() == 2 && epochs[0] < epochs[1]);
    assert_unbroken(&of_symbol(&events, "CHARLIE"));
    assert_eq!(names(&listed(&scratch, "")), ["ALPHA", "CHARLIE"]);
    assert!(run("replay", &[&scratch.path("")], "").text().lines().eq(&live));
}

#[test]
fn a_reload_warms_a_new_symbol_and_leaves_the_others_alone() {
    let scratch = Scratch::new();
    let (before, after) = split_rows(&market(), 0.7);
    let config = scratch.write("config.toml", "");
    let mut monitor = Running::start(&format!(
        "run --feed stdin --events forecast --config {} --record {}",
        config.display(),
        scratch.path("recording").display()
    ));
    let known: String = before.split_inclusive('\n').filter(|row| !row.contains("BRAVO")).collect();
    monitor.type_in(&known);
    monitor.await_metric("ticks_total", known.lines().count() - 1);
    scratch.write("history.csv", &before);
    scratch.write("config.toml", "warm-up = 'history.csv'");
    monitor.signal("HUP");
    assert_eq!(monitor.logged("warmed up"), "warmed up BRAVO");
    monitor.type_in(after.split_once('\n').unwrap().1);
    let live = monitor.finish();
    let events = parsed(&live);
    let whole = replay(market(), "--events forecast").events();
    assert!(of_symbol(&whole, "ALPHA").starts_with(&of_symbol(&events, "ALPHA")));
    let warmed = of_symbol(&events, "BRAVO");
    let same_time =
        |event: &&Value| event["symbol"] == "BRAVO" && event["time"] == warmed[5]["time"];
    let ratio = variances(&warmed[5])[1] / variances(whole.iter().find(same_time).unwrap())[1];
    assert!(warmed[0]["ready"] == true && (0.8..1.25).contains(&ratio), "{ratio}");
    let replayed = run("replay --events forecast", &[&scratch.path("recording")], "");
    assert!(replayed.text().lines().eq(&live));
}

#[test]
fn symbols_that_do_not_come_back_leave_the_monitor_ready() {
    let scratch = Scratch::new();
    let (before, after) = split_rows(&market(), 0.9);
    run("replay - --quiet --state", &[&scratch.path("")], before).text();
    let mut monitor =
        Running::start(&format!("run --feed stdin --state {}", scratch.path("").display()));
    assert_eq!(monitor.await_readiness("3 of 3 symbols are stale"), 503);
    monitor.type_in(
        &after.split_inclusive('\n').filter(|row| row.contains("BRAVO")).collect::<String>(),
    );
    assert_eq!(monitor.await_readiness("ready\n"), 200);
}

#[test]
fn a_section_is_laid_over_the_pattern_that_spells_out_most() {
    let scratch = Scratch::new();
    let config = scratch.write(
        "config.toml",
        "[symbols.'*A*']\nbar = '2m'\n[symbols.'?RAVO']\nbar = '3m'\n[symbols.CHARLIE]\nhorizons = '4m'",
    );
    let outcome = run("replay - --events forecast --config", &[&config], market());
    let shortest =
        |symbol| number(&of_symbol(&outcome.events(), symbol)[0]["horizons"][0]["seconds"]);
    assert_eq!(["ALPHA", "BRAVO", "CHARLIE"].map(shortest), [600.0, 900.0, 240.0]);
    assert_eq!(of_symbol(&outcome.events(), "CHARLIE")[0]["time"], "2026-01-05T00:02:00Z");
    assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
}

#[test]
fn a_section_or_a_warm_up_that_matches_no_symbol_is_warned_of() {
    let scratch = Scratch::new();
    let (before, after) = split_rows(&market(), 0.5);
    scratch.write("history.csv", before.replace("BRAVO", "bravo"));
    let text = "warm-up = 'history.csv'\n[symbols.ALHPA]\nbar = '5m'\n[symbols.'X*']\nbar = '5m'";
    let options = format!("--quiet --config {}", scratch.write("config.toml", text).display());
    let mut monitor = Running::start(&format!("run --feed stdin {options}"));
    monitor.type_in(&after);
    let log = replay(after, &options).stderr;
    for warning in ["section for ALHPA, X*", "the warm-up is of bravo, which"] {
        assert!(log.contains(warning), "{log}");
        monitor.logged(warning);
    }
}

#[test]
fn a_feed_that_warms_itself_up_is_not_warned_of() {
    let scratch = Scratch::new();
    let config = scratch.write("config.toml", "[symbols.ALHPA]\nbar = '5m'");
    let monitor = Running::start(&format!("run --feed sim --quiet --config {}", config.display()));
    // The names are all checked at once.
    monitor.logged("section for ALHPA");
    monitor.signal("INT");
    let (_, _, log) = monitor.wait();
    assert!(!log.contains("the warm-up is of"), "{log}");
}
