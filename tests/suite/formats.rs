//! What earlier builds have stored, as `tools/fixtures.sh` made it.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::assert_between;
use crate::support::cluster::*;
use crate::support::command::*;
use crate::support::history::{feed, pages};
use crate::support::nats::Nats;
use crate::support::process::{Running, parsed};
use crate::support::sessions::outlook_at;

fn fixtures(format: u32) -> PathBuf {
    format!("tests/fixtures/format-{format}").into()
}

/// `path` has the forecasts with which the earlier build went on.
fn earlier_forecasts(path: &Path) -> Vec<Value> {
    by_symbol(gunzip(path).lines().map(|line| serde_json::from_str(line).unwrap()).collect())
}

fn assert_goes_on_warm(events: &[Value], earlier: &[Value]) {
    assert_eq!(events.len(), earlier.len());
    assert!(events.len() > 50);
    assert_unbroken(events);
    for (event, earlier) in events.iter().zip(earlier) {
        let is_same = ["symbol", "epoch", "time"].iter().all(|key| event[key] == earlier[key]);
        assert!(is_same && event["ready"] == true, "{event}\n{earlier}");
        for (index, (now, then)) in variances(event).iter().zip(variances(earlier)).enumerate() {
            // Those builds did not let a horizon past two hours revert to the mean.
            let is_long = number(&event["horizons"][index]["seconds"]) > 7200.0;
            let (low, high) = if is_long { (0.6, 1.6) } else { (0.99, 1.01) };
            assert_between(now / then, low, high);
        }
    }
    assert!(number(&events[0]["seq"]) >= number(&earlier[0]["seq"]));
}

#[test]
fn a_checkpoint_of_each_format_goes_on_as_its_own_build_did() {
    for folder in [1, 2].map(fixtures) {
        let scratch = Scratch::new();
        std::fs::copy(folder.join("checkpoint"), scratch.path("checkpoint")).unwrap();
        let resumed = |rows: &str| {
            let words = "replay - --model glmsv --events forecast,tail_index --state";
            run(words, &[&scratch.path("")], rows).events()
        };
        // The second run reads what the first has migrated.
        let ticks = gunzip(&folder.join("ticks.csv.gz"));
        let events = [resumed(&split_rows(&ticks, 0.99).0), resumed(&ticks)].concat();
        let forecasts: Vec<_> = of_type(&events, "forecast").cloned().collect();
        assert_goes_on_warm(&forecasts, &earlier_forecasts(&folder.join("forecasts.jsonl.gz")));
    }
}

#[test]
fn a_cluster_of_each_format_goes_on_as_its_own_build_did() {
    for folder in [1, 2].map(fixtures) {
        let nats = Nats::restored(&folder.join("cluster.tar.gz"));
        let url = nats.url();
        let before = stored(&url, 1).len();
        wavevol(&format!("work --nats {url}")).assert_fails(1, "bar is 1m, not 5m");
        let worker = Running::start(&format!("work --nats {url} --bar 5m"));
        let status = await_drained(&url);
        assert!(status.iter().all(|partition| partition["lost"] == 0));
        worker.stop("TERM");
        let events = stored(&url, before);
        assert_unbroken(&events);
        // The subscriber that took these began with each symbol's latest, which was already stored.
        let mut earlier = earlier_forecasts(&folder.join("cluster-forecasts.jsonl.gz"));
        earlier.retain(|forecast| forecast["time"] != "2026-01-07T00:00:00Z");
        let forecasts = of_type(&events[before..], "forecast").cloned().collect();
        assert_goes_on_warm(&by_symbol(forecasts), &earlier);
    }
}

#[test]
fn a_recording_of_each_format_has_all_its_ticks_and_names_another_revision() {
    for format in [1, 2] {
        let folder = fixtures(format);
        let outcome = run("replay --events bar", &[&folder.join("recording")], "");
        let expected = replay(gunzip(&folder.join("ticks.csv.gz")), "--events bar").events();
        assert!(outcome.events() == expected);
        let is_said = outcome.stderr.contains("the recording was made with model revision");
        assert!(is_said, "{}", outcome.stderr);
    }
}

#[test]
fn the_folder_of_a_crashed_run_is_recovered() {
    let scratch = Scratch::unpacked(&fixtures(2).join("crashed.tar.gz"));
    let folder = scratch.path("");
    let published = std::fs::read_to_string(scratch.path("events.jsonl")).unwrap();
    let statuses = |text: &str| -> Vec<Value> {
        let lines = text.lines().filter(|line| line.contains(r#""type":"status""#));
        let events = lines.map(|line| serde_json::from_str::<Value>(line).unwrap());
        events
            .map(|event| ["symbol", "time", "detail"].map(|key| event[key].clone()).into())
            .collect()
    };
    assert!(published.contains("retired"));
    assert_eq!(statuses(&run("replay", &[&folder], "").text()), statuses(&published));

    let words = "run --feed stdin --http off --events jump --state";
    let events = run(words, &[&folder, &"--record", &folder], "").events();
    let verdict = events.last().unwrap();
    assert!(verdict["price"] == 1000.0 && verdict["reason"] == "lost", "{verdict}");
    let listing = run("state --json", &[&folder], "").json();
    let symbols = listing["symbols"].as_array().unwrap();
    assert!(symbols.len() == 3 && symbols.iter().all(|each| each["ready"] == true), "{listing}");
}

#[test]
fn the_folder_of_a_run_that_crashed_during_a_burst_is_recovered() {
    let scratch = Scratch::unpacked(&fixtures(2).join("bursting.tar.gz"));
    let words = "run --feed stdin --http off --events burst --hours 00:00-12:00 \
                 --jump-floor 1bp --jump-ceiling 9% --burst-threshold 7 --state";
    let later = (0..9).map(|second| format!("2026-01-05T06:01:0{second}Z,ALPHA,2000,1\n"));
    let rows =
        format!("{}{}", "2026-01-05T06:00:59Z,ALPHA,1000,1\n".repeat(5), String::from_iter(later));
    let outcome = run(words, &[&scratch.path("")], rows);
    let events = outcome.events();
    assert!(events[0]["state"] == "ended" && events[0]["price"] == 1000.0, "{events:?}");
    // Only the stored history could show that the next move is large.
    assert!(events[1]["state"] == "started" && events[1]["price"] == 2000.0, "{events:?}");
    assert!(!outcome.stderr.contains("settings"), "{}", outcome.stderr);
}

#[test]
fn a_stored_outlook_goes_on_as_its_own_build_did() {
    let scratch = Scratch::unpacked(&fixtures(2).join("outlook.tar.gz"));
    let [ticks, config, state] =
        ["ticks.csv", "config.toml", "state"].map(|name| scratch.path(name));
    let outcome =
        run("replay --events outlook --config", &[&config, &ticks, &"--state", &state], "");
    assert!(!outcome.stderr.contains("settings"), "{}", outcome.stderr);
    let stored = std::fs::read_to_string(scratch.path("outlooks.jsonl")).unwrap();
    assert!(outcome.events().len() == stored.lines().count() && stored.lines().count() > 8);
    for (event, line) in outcome.events().iter().zip(stored.lines()) {
        let earlier: Value = serde_json::from_str(line).unwrap();
        let [now, then] = [event, &earlier].map(|own| number(&own["terms"][1]["variance"]));
        assert_between(now / then, 0.9, 1.1);
    }
    let recorded = run("replay --events outlook", &[&scratch.path("recording")], "").events();
    assert!(recorded[0]["trigger"] == "start" && recorded.len() > 20, "{recorded:?}");
}

#[test]
fn a_checkpoint_from_before_the_outlook_gives_a_ready_one_at_its_level() {
    let (folder, scratch) = (fixtures(1), Scratch::new());
    std::fs::copy(folder.join("checkpoint"), scratch.path("checkpoint")).unwrap();
    let ticks = gunzip(&folder.join("ticks.csv.gz"));
    let words = "replay - --model glmsv --events outlook,tail_index";
    let last = |outcome: Outcome| outlook_at(&outcome.events(), "2026-01-07T00:30").clone();
    let resumed = last(run(words, &[&"--state", &scratch.path("")], ticks.clone()));
    let whole = last(run(words, &[], ticks));
    assert!(resumed["ready"] == true, "{resumed}");
    let [resumed, whole] = [resumed, whole].map(|own| number(&own["terms"][2]["variance"]));
    assert_between(resumed / whole, 0.7, 1.4);
}

#[test]
fn stored_portfolios_go_on_as_their_own_build_did() {
    let scratch = Scratch::unpacked(&fixtures(2).join("portfolios.tar.gz"));
    let [ticks, config, state, recording] =
        ["ticks.csv", "config.toml", "state", "recording"].map(|name| scratch.path(name));
    for (outcome, name) in [
        (run("replay --config", &[&config, &ticks, &"--state", &state], ""), "resumed.jsonl"),
        (run("replay --events portfolio,cojump", &[&recording], ""), "recorded.jsonl"),
    ] {
        let (events, stored) = (outcome.events(), std::fs::read_to_string(scratch.path(name)));
        let stored = parsed(&stored.unwrap().lines().map(String::from).collect::<Vec<_>>());
        let [now, then] = [&events, &stored].map(|all| Vec::from_iter(of_type(all, "portfolio")));
        assert!(now.len() == then.len() && then.len() >= 8, "{name}");
        for (now, then) in now.into_iter().zip(then) {
            assert!(["symbol", "epoch", "time", "ready"].iter().all(|key| now[key] == then[key]));
            assert_between(variances(now)[0] / variances(then)[0], 0.9, 1.1);
        }
    }
}

#[test]
fn a_stored_history_is_read_whole_and_its_alert_stays_raised() {
    let scratch = Scratch::unpacked(&fixtures(2).join("history.tar.gz"));
    let text = |name| std::fs::read_to_string(scratch.path(name)).unwrap();
    let stored = parsed(&text("events.jsonl").lines().map(String::from).collect::<Vec<_>>());
    let raised: Vec<_> = of_type(&stored, "alert").collect();
    let recorded = run("replay --events alert", &[&scratch.path("recording")], "").events();
    assert!(raised.len() == 1 && recorded.len() == 1);
    let [config, state] = ["config.toml", "state"].map(|name| scratch.path(name));
    let mut monitor = Running::start(&format!(
        "run --feed stdin --config {} --state {}",
        config.display(),
        state.display()
    ));
    feed(&mut monitor, &text("ticks.csv"));
    assert!(pages(&monitor, "").starts_with(&stored));
    assert_eq!(monitor.json("/v1/alerts"), serde_json::json!(raised));
    assert_eq!(of_type(&parsed(&monitor.finish()), "alert").count(), 0);
}
