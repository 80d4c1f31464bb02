//! The stored events: the route, the file, its limits and its faults.

use std::collections::BTreeSet;

use rusqlite::Connection;
use serde_json::{Value, json};

use crate::support::cluster::by_symbol;
use crate::support::command::*;
use crate::support::history::*;
use crate::support::portfolios::portfolios;
use crate::support::process::{Running, eventually, parsed};

const STORED: &str = "SELECT event FROM events WHERE type NOT IN ('fit', 'covariance') ORDER BY id";

fn with_state(scratch: &Scratch, options: &str) -> String {
    format!("run --feed stdin --state {} {options}", scratch.path("").display())
}

fn flags(events: &[Value]) -> Vec<&Value> {
    events.iter().filter(|event| event["type"] == "jump" || event["type"] == "burst").collect()
}

#[test]
fn the_route_and_the_file_have_the_events_of_standard_output_across_a_restart() {
    let scratch = Scratch::new();
    let words = with_state(&scratch, &portfolios(&scratch, "pair,ALPHA,1\npair,BRAVO,-1\n"));
    let (first, second) =
        split_rows(&market("--duration 20h").replace("CHARLIE", "\"A'; --,%\""), 0.5);
    let mut monitor = Running::start(&words);
    feed(&mut monitor, &first);
    let mut lines = monitor.stop("TERM");
    let mut monitor = Running::start(&words);
    feed(&mut monitor, &second);
    let queries = [
        "limit=700",
        "symbol=BRAVO&type=forecast,jump&limit=100",
        "symbol=A'%3B+--%2C%25",
        "type=jump&limit=7",
        "from=2020-01-06T03:00:00Z&to=2020-01-06T04:00%2B00:00&limit=50",
        "type=portfolio&from=2020-01-07",
    ];
    let answers = queries.map(|query| pages(&monitor, query));
    let file = scratch.path("history.sqlite");
    let stored = select(&file, STORED);
    let highest = "SELECT max(volatility) FROM forecasts WHERE symbol = 'BRAVO' AND seconds = 300";
    let [highest, jumps, terms] =
        [highest, "SELECT count(*) FROM flags", "SELECT DISTINCT term FROM outlooks"]
            .map(|own| select(&file, own));
    for (query, problem) in [
        ("type=jumps", "no type of event"),
        ("type=bar", "only if --events names them"),
        ("from=noon", "from must be a time"),
        ("from=2020-01-07&to=2020-01-06", "from is later"),
        ("limit=0", "limit must be"),
        ("symbols=BRAVO", "is no parameter"),
        ("after=1-1", "of another monitor"),
    ] {
        let (status, body) = monitor.get(&format!("/v1/history?{query}"));
        assert!(status == 400 && body.contains(problem), "{body}");
    }
    lines.extend(monitor.stop("TERM"));

    assert!(stored == lines && flags(&parsed(&lines)).len() > 50);
    let events = parsed(&lines);
    let hour =
        |event: &Value| (1_578_279_600e9..=1_578_283_200e9).contains(&number(&event["time_ns"]));
    let filters: [&dyn Fn(&Value) -> bool; 6] = [
        &|_| true,
        &|event| {
            event["symbol"] == "BRAVO" && (event["type"] == "forecast" || event["type"] == "jump")
        },
        &|event| event["symbol"] == "A'; --,%",
        &|event| event["type"] == "jump",
        &hour,
        &|_| false,
    ];
    for ((query, answer), passes) in queries.iter().zip(answers).zip(filters) {
        assert!(answer.iter().eq(events.iter().filter(|event| passes(event))), "{query}");
    }
    let bravo = of_symbol(&events, "BRAVO");
    let volatilities =
        of_type(&bravo, "forecast").map(|own| number(&own["horizons"][0]["volatility"]));
    let stored: f64 = highest[0].trim_start_matches("Real(").trim_end_matches(')').parse().unwrap();
    assert!((stored / volatilities.fold(0.0, f64::max) - 1.0).abs() < 1e-12);
    assert_eq!((jumps, terms.len()), (vec![flags(&events).len().to_string()], 4));
}

#[test]
fn the_latest_forecasts_are_there_before_the_first_tick_and_change_no_later_one() {
    let scratch = Scratch::new();
    let (first, second) = split_rows(&market("--duration 30h"), 0.8);
    let mut monitor = Running::start(&with_state(&scratch, ""));
    feed(&mut monitor, &first);
    let routes = ["/v1/forecasts", "/v1/jumps"];
    let before = routes.map(|route| monitor.json(route));
    monitor.stop("TERM");
    let await_forecasts = |monitor: &Running| {
        eventually("the forecasts", || {
            let all = monitor.json("/v1/forecasts").as_array().cloned();
            all.filter(|all| {
                all.len() == 3 && monitor.json("/v1/outlooks").as_array().unwrap().len() == 3
            })
        })
    };
    // The second start publishes no status, since nothing has changed.
    for _ in 0..2 {
        let monitor = Running::start(&with_state(&scratch, ""));
        monitor.await_readiness("3 of 3 symbols are stale");
        assert!(routes.map(|route| monitor.json(route)) == before);
        assert!(!monitor.get("/readyz").1.contains("warming"));
        monitor.stop("TERM");
    }
    let warm_up = scratch.write("past.csv", &first);
    for has_state in [true, false] {
        let start = |options: &str| {
            let own = Scratch::new();
            std::fs::copy(scratch.path("checkpoint"), own.path("checkpoint")).unwrap();
            let words = match has_state {
                true => with_state(&own, "--history off"),
                false => format!("run --feed stdin --warm-up {}", warm_up.display()),
            };
            (Running::start(&format!("{words} {options}")), own)
        };
        let (monitor, _folder) = start("");
        let schema = jsonschema::validator_for(&monitor.json("/v1/schema")).unwrap();
        for (made, last) in await_forecasts(&monitor).iter().zip(before[0].as_array().unwrap()) {
            assert!(
                made["trigger"] == "start" && made["seq"] == 0 && made["ready"] == true,
                "{made}"
            );
            schema.validate(made).unwrap();
            crate::support::assert_between(variances(made)[2] / variances(last)[2], 0.9, 1.1);
        }
        // Without a port, no forecast is made at the start.
        let (without, _folder) = start("--http off");
        let [served, unserved] = [monitor, without].map(|mut own| {
            own.type_in(&second);
            by_symbol(parsed(&own.finish()))
        });
        assert!(served == unserved && served.len() > 1000);
    }
}

#[test]
fn a_kill_neither_damages_the_history_nor_makes_it_store_an_event_twice() {
    let scratch = Scratch::new();
    let words = with_state(&scratch, &format!("--record {}", scratch.path("").display()));
    let (file, ticks) = (scratch.path("history.sqlite"), market("--duration 2d"));
    let rows: Vec<_> = ticks.split_inclusive('\n').collect();
    let mut published = BTreeSet::new();
    for part in rows[1..].chunks(rows.len() / 4 + 1) {
        let mut monitor = Running::start(&words);
        let (early, late) = part.split_at(part.len() / 2);
        monitor.type_in(&[rows[0], &early.concat()].concat());
        let last = &early[early.len() - 100][..16];
        eventually("a commit", || {
            (!pages(&monitor, &format!("from={last}Z")).is_empty()).then_some(())
        });
        monitor.type_in(&late.concat());
        monitor.kill();
        published.extend(monitor.wait().1);
    }
    let (_, lines, log) = {
        let monitor = Running::start(&words);
        monitor.await_readiness("stale");
        monitor.signal("TERM");
        monitor.wait()
    };
    assert!(log.contains("of this run's events already"), "{log}");
    published.extend(lines);
    assert_eq!(select(&file, "PRAGMA integrity_check"), ["ok"]);
    let twice = "SELECT symbol FROM events GROUP BY symbol, epoch, seq HAVING count(*) > 1";
    assert_eq!(select(&file, twice), [""; 0]);
    let sizes = "SELECT (SELECT sum(size) FROM levels) - (SELECT sum(length(event)) FROM events)";
    assert_eq!(select(&file, sizes), ["0"]);
    // Each kill loses only what neither the history nor the recording had.
    let stored: BTreeSet<_> = select(&file, STORED).into_iter().collect();
    assert!(stored.len() > 4000 && 2 * published.difference(&stored).count() < published.len());
}

#[test]
fn events_that_come_again_after_a_later_epoch_are_stored_once() {
    let scratch = Scratch::new();
    let file = scratch.path("events.db");
    let (first, second) = split_rows(&market("--duration 12h"), 0.5);
    // With no state, each part has epochs of its own.
    let [first, second, again] = [&first, &second, &first]
        .map(|part| replay(part.clone(), &format!("--history {}", file.display())).events());
    assert!(again == first && first[0]["epoch"] != second[0]["epoch"]);
    assert!(parsed(&select(&file, STORED)) == [first, second].concat());
}

#[test]
fn a_history_past_its_size_loses_old_forecasts_first_and_keeps_every_flag() {
    let (scratch, ticks) = (Scratch::new(), market("--duration 6d --symbols 2"));
    let file = scratch.path("events.db");
    let options = format!("--history {} --history-max-size 8MB", file.display());
    let events = replay(ticks.clone(), &options).events();
    let stored = parsed(&select(&file, STORED));
    assert!(file.metadata().unwrap().len() < 9_000_000 && stored.len() < events.len() / 3);
    assert!(flags(&stored) == flags(&events) && stored.ends_with(&events[events.len() - 500..]));
    let days: BTreeSet<_> = of_type(&stored, "outlook")
        .map(|own| own["time"].as_str().unwrap()[..10].to_owned())
        .collect();
    assert!(days.len() >= 6, "{days:?}");
    let forecasts = of_symbol(&events, "ALPHA");
    for (at, jump) in forecasts.iter().enumerate().filter(|own| own.1["state"] == "provisional") {
        let before = of_type(&forecasts[..at], "forecast").last();
        let around = [before, of_type(&forecasts[at..], "forecast").next()];
        assert!(around.into_iter().flatten().all(|own| stored.contains(own)), "{jump}");
    }

    let file = scratch.path("short.db");
    replay(ticks, &format!("--history {} --history-keep 1d --quiet", file.display())).text();
    let hours = select(&file, "SELECT (max(time_ns) - min(time_ns)) / 3600000000000 FROM events");
    assert!(hours == ["23"] || hours == ["24"], "{hours:?}");
}

#[test]
fn past_a_thousand_forecasts_a_second_it_keeps_every_flag_and_tells_a_subscriber_that_resumes() {
    let mut monitor =
        Running::start("run --feed stdin --bar 1s --tcp 0 --window 512 --quiet --jump-ceiling 1%");
    let start = over_tcp(&monitor.tcp(), &json!({"after": ""})).next().unwrap()["cursor"].take();
    let price = |second: i64, symbol| if symbol == 7 && second >= 11 { 110 } else { 100 };
    let row = |at: i64| {
        format!("{},S{},{},1\n", 1_700_000_000 + at / 3000, at % 3000, price(at / 3000, at % 3000))
    };
    feed(&mut monitor, &(0..3000 * 16).map(row).collect::<String>());
    let seconds = |symbol: &str| -> Vec<_> {
        let own = pages(&monitor, &format!("symbol={symbol}&type=forecast"));
        own.iter()
            .map(|event| event["time_ns"].as_i64().unwrap() / 1_000_000_000 - 1_700_000_000)
            .collect()
    };
    assert_eq!(seconds("S8")[..5], [1, 4, 7, 10, 13]);
    assert!(seconds("S7").contains(&11) && seconds("S7").contains(&12), "{:?}", seconds("S7"));
    assert_eq!(json!(pages(&monitor, "type=jump")), monitor.json("/v1/jumps"));
    for (kind, is_thinned) in [("forecast", true), ("jump", false)] {
        let request = json!({"after": start, "symbols": ["S7"], "events": [kind]});
        let mut messages = over_tcp(&monitor.tcp(), &request);
        assert_eq!(messages.next().unwrap()["thinned"], is_thinned);
        assert_eq!(messages.next().unwrap()["type"], kind);
    }
}

#[test]
fn a_history_that_cannot_be_written_shows_and_catches_up_with_nothing_lost() {
    let scratch = Scratch::new();
    let mut monitor = Running::start(&with_state(&scratch, ""));
    let (first, second) = split_rows(&market("--duration 6h"), 0.5);
    feed(&mut monitor, &first);
    let user = Connection::open(scratch.path("history.sqlite")).unwrap();
    user.execute_batch("BEGIN IMMEDIATE").unwrap();
    feed(&mut monitor, second.split_once('\n').unwrap().1);
    assert_eq!(monitor.await_readiness("cannot write the history"), 503);
    assert!(monitor.metric("storage_failures_total") >= Some(1.0));
    assert_eq!(monitor.json("/v1/history?limit=1")["behind"], true);
    drop(user);
    monitor.logged("the history works again");
    let stored = pages(&monitor, "");
    assert!(stored == parsed(&monitor.stop("TERM")));
}

#[test]
fn events_that_outgrow_a_failing_historys_buffer_are_counted_and_no_cursor_passes_over_them() {
    let scratch = Scratch::new();
    let mut monitor = Running::start(&with_state(&scratch, "--bar 1s --tcp 0 --quiet"));
    let greeting = |monitor: &Running, after: &Value| {
        over_tcp(&monitor.tcp(), &json!({"after": after})).next().unwrap()
    };
    let before = greeting(&monitor, &json!(""))["cursor"].take();
    let user = Connection::open(scratch.path("history.sqlite")).unwrap();
    user.execute_batch("BEGIN IMMEDIATE").unwrap();
    let (first, second) = split_rows(&market("--duration 4h"), 0.99);
    feed(&mut monitor, &first);
    monitor.await_readiness("the history is missing data");
    assert!(monitor.metric("unstored_events_total") > Some(0.0));
    monitor.await_empty_queue("history");
    drop(user);
    monitor.logged("the history works again");
    assert!(
        greeting(&monitor, &before)["detail"]
            .as_str()
            .unwrap()
            .contains("never reached the history")
    );

    let mut live = over_tcp(&monitor.tcp(), &json!({"after": ""}));
    let after = live.next().unwrap()["cursor"].take();
    feed(&mut monitor, second.split_once('\n').unwrap().1);
    let resumed = over_tcp(&monitor.tcp(), &json!({"after": after}));
    let is_event = |message: &Value| message["type"] != "heartbeat";
    assert!(resumed.filter(is_event).take(200).eq(live.filter(is_event).take(200)));
}

#[test]
fn a_file_that_is_not_this_monitors_is_refused_unchanged_and_a_damaged_one_is_set_aside() {
    let scratch = Scratch::new();
    let start = |name: &str| {
        run("run --feed stdin --http off --history", &[&scratch.path(name)], "1700000000,A,1,1\n")
    };
    start("later.db").text();
    for (name, script, problem) in [
        ("later.db", "PRAGMA user_version = 2", "from a later release"),
        ("other.db", "CREATE TABLE trades (price)", "another program's database"),
    ] {
        Connection::open(scratch.path(name)).unwrap().execute_batch(script).unwrap();
        let before = std::fs::read(scratch.path(name)).unwrap();
        start(name).assert_fails(1, problem);
        assert!(std::fs::read(scratch.path(name)).unwrap() == before);
    }
    let text = "time,price\n".repeat(100);
    scratch.write("history.sqlite", &text);
    start("history.sqlite").assert_fails(1, "not a database");
    start("").assert_fails(1, "it is a folder");
    start("no/such/folder").assert_fails(1, "cannot use");

    let monitor = Running::start(&with_state(&scratch, ""));
    let kept = monitor.address("; kept it as ");
    assert_eq!(std::fs::read_to_string(kept).unwrap(), text);
    assert_eq!(monitor.json("/v1/history")["events"], json!([]));
    start("history.sqlite").assert_fails(1, "another wavevol is using it");

    let off = Scratch::new();
    let config = off.write("config.toml", "history = 'off'");
    let monitor = Running::start(&with_state(&off, &format!("--config {}", config.display())));
    assert!(monitor.get("/v1/history").1.contains("--history off"));
    assert!(!off.path("history.sqlite").exists() && !off.path("off").exists());
}
