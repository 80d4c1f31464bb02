//! Settings that change under learned state.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::command::*;
use crate::support::process::{Running, parsed};
use crate::support::{assert_between, median, shared};

fn forecasts(text: &str, state: &Path, options: &str) -> Outcome {
    replay(text, &format!("--events forecast --state {} {options}", state.display()))
}

/// A copy of the checkpoint in `folder`.
fn branch(folder: &Scratch) -> Scratch {
    let copy = Scratch::new();
    std::fs::copy(folder.path("checkpoint"), copy.path("checkpoint")).unwrap();
    copy
}

fn kept_aside(folder: &Scratch) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder.path("")).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.to_str().unwrap().contains("checkpoint.kept-")).collect()
}

/// One horizon's forecasts over those that `other` has for the same times.
fn ratios(events: &[Value], other: &[Value], seconds: f64) -> Vec<f64> {
    let variance = |event: &Value| {
        let mut horizons = event["horizons"].as_array().unwrap().iter();
        number(&horizons.find(|each| number(&each["seconds"]) == seconds).unwrap()["variance"])
    };
    let by_time: std::collections::HashMap<_, _> =
        other.iter().map(|event| (event["time"].to_string(), variance(event))).collect();
    let ratio = |event: &Value| Some(variance(event) / by_time.get(&event["time"].to_string())?);
    events.iter().filter_map(ratio).collect()
}

fn check_horizons(text: &str, options: &str) {
    let (before, after) = split_rows(text, 0.8);
    let folder = Scratch::new();
    forecasts(&before, &folder.path(""), &format!("{options} --quiet")).text();
    let unchanged = forecasts(&after, &branch(&folder).path(""), options).events();
    let options = format!("{options} --horizons 1m,30m,1h,2h,4h");
    let changed = forecasts(&after, &folder.path(""), &options).events();
    assert!(changed.len() == unchanged.len() && changed.iter().all(|event| event["ready"] == true));
    assert!(changed.iter().all(|event| variances(event).is_sorted_by(|a, b| a < b)));
    for kept in [1800.0, 7200.0] {
        ratios(&changed, &unchanged, kept)
            .iter()
            .for_each(|&each| assert_between(each, 0.95, 1.05));
    }
    let from_the_start = replay(text, &format!("--events forecast {options}")).events();
    for new in [60.0, 3600.0, 14_400.0] {
        assert_between(median(ratios(&changed[..300], &from_the_start, new)), 0.8, 1.25);
    }
}

#[test]
fn kept_horizons_go_on_as_before_and_new_ones_start_warm() {
    check_horizons(&wavevol("simulate market --symbols 1 --duration 10d --rate 0.1").text(), "");
    let Some(folder) = shared("data/minute") else { return };
    for path in &archives(&folder) {
        check_horizons(&gunzip(path).split_inclusive('\n').take(25_000).collect::<String>(), "");
    }
}

#[test]
fn only_the_symbol_whose_settings_changed_relearns_and_it_stays_warm() {
    let ticks = wavevol("simulate market --symbols 2 --duration 10d --rate 0.1").text();
    let (before, after) = split_rows(&ticks, 0.8);
    let folder = Scratch::new();
    let earlier = forecasts(&before, &folder.path(""), "").events();
    let checkpoint = std::fs::read(folder.path("checkpoint")).unwrap();
    let same = branch(&folder);
    let unchanged = forecasts(&after, &same.path(""), "").events();
    assert!(kept_aside(&same).is_empty());
    for (change, logged) in [
        ("bar = '5m'\nhorizons = '30m'", "bar was 1m, and is now 5m: the open bar is lost"),
        ("bar = '30s'\nhorizons = '30m'", "bar was 1m, and is now 30s"),
        ("window = 2048", "is now 2048: the bars before the new window are lost"),
        ("window = 131072", "is now 131072: nothing is lost"),
        ("model = 'lmsv'", "model was blend, and is now lmsv"),
        ("model = 'glmsv'", "model was blend, and is now glmsv"),
        ("market-tz = 'Asia/Tokyo'", "market-tz was UTC, and is now Asia/Tokyo"),
        ("session-gap = '2h'", "session-gap was 30m, and is now 2h"),
    ] {
        let state = branch(&folder);
        let config = state.write("config.toml", format!("[symbols.ALPHA]\n{change}"));
        let options = format!("--config {}", config.display());
        let outcome = forecasts(&after, &state.path(""), &options);
        let (events, log) = (outcome.events(), &outcome.stderr);
        assert!(
            log.contains(logged) && log.contains("for ALPHA, ") && !log.contains("BRAVO"),
            "{log}"
        );
        assert!(of_symbol(&events, "BRAVO") == of_symbol(&unchanged, "BRAVO"), "{change}");
        let own = of_symbol(&events, "ALPHA");
        assert_unbroken(&[&of_symbol(&earlier, "ALPHA")[..], &own].concat());
        assert!(own.iter().all(|event| event["ready"] == true), "{change}");
        let always = replay(ticks.clone(), &format!("--events forecast {options}")).events();
        for (bars, most) in [(0..100, 0.3), (300..500, 0.2)] {
            let ratios = ratios(&own[bars], &of_symbol(&always, "ALPHA"), 1800.0);
            let error = median(ratios.iter().map(|ratio| ratio.ln().abs()).collect());
            assert!(error < most, "{change}: {error}");
        }
        let aside: Vec<_> = kept_aside(&state).iter().flat_map(std::fs::read).collect();
        assert!(aside == [checkpoint.clone()], "{change}");
    }
}

#[test]
fn a_reload_changes_any_setting_and_a_recording_repeats_it() {
    let ticks = wavevol("simulate market --symbols 2 --duration 2d --rate 0.1").text();
    let rows: Vec<_> = ticks.split_inclusive('\n').collect();
    let changes = [
        "",
        "horizons = '5m,1h'",
        "bar = '5m'\nmodel = 'glmsv'",
        "bar = '20s'\nmarket-tz = 'America/New_York'\nwindow = 512",
        "[symbols.'B*']\nbar = '1d'",
        "",
    ];
    let scratch = Scratch::new();
    let config = scratch.write("config.toml", "");
    let mut monitor = Running::start(&format!(
        "run --feed stdin {ALL_EVENTS} --config {} --state {1} --record {1}",
        config.display(),
        scratch.path("state").display()
    ));
    let mut sent = 0;
    for (index, part) in rows.chunks(rows.len().div_ceil(changes.len())).enumerate() {
        if index > 0 {
            scratch.write("config.toml", changes[index]);
            assert_eq!(monitor.reload(), "reloaded the settings");
        }
        monitor.type_in(&part.concat());
        sent += part.len();
        monitor.await_metric("ticks_total", sent - 1);
    }
    monitor.logged("for BRAVO, bar was 1d, and is now 1m");
    let live = monitor.stop("TERM");
    let events = parsed(&live);
    assert_unbroken(&events);
    let own = of_symbol(&events, "ALPHA");
    let mut shortest: Vec<_> = of_type(&own, "forecast")
        .skip_while(|event| event["ready"] == false)
        .map(|event| (number(&event["horizons"][0]["seconds"]), event["ready"] == true))
        .collect();
    shortest.dedup();
    assert_eq!(shortest, [300.0, 1500.0, 100.0, 300.0].map(|seconds| (seconds, true)));
    let replayed = run(&format!("replay {ALL_EVENTS}"), &[&scratch.path("state")], "");
    assert!(replayed.text().lines().eq(&live) && !replayed.stderr.contains("revision"));
}

#[test]
fn a_recording_is_a_warm_up_and_a_backtest_under_other_settings() {
    let ticks = wavevol("simulate market --symbols 2 --duration 8d --rate 0.1").text();
    let (before, after) = split_rows(&ticks, 0.9);
    let scratch = Scratch::new();
    let (file, recording) = (scratch.write("before.csv", &before), scratch.path("recording"));
    run("run --feed stdin --http off --quiet --record", &[&recording], before).text();

    let settings = "--bar 5m --horizons 1h --model lmsv";
    let warmed = |history: &Path| {
        let options = format!("{settings} --events forecast --warm-up {}", history.display());
        replay(after.clone(), &options).events()
    };
    let events = warmed(&recording);
    assert!(events[0]["ready"] == true && events == warmed(&file));
    let backtest = |input: &Path| {
        run("backtest --json --bar 5m --horizons 1h --burn-in 2d", &[&input], "").json()
    };
    let report = backtest(&recording);
    assert!(number(&report["horizons"][0]["n"]) > 1000.0);
    assert_eq!(report["horizons"], backtest(&file)["horizons"]);
}
