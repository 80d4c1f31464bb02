//! Rules on forecasts: when they are raised and cleared, and where that is heard.

use serde_json::{Value, json};

use crate::support::cluster::{by_symbol, ingest, stored};
use crate::support::command::*;
use crate::support::history::{feed, market};
use crate::support::nats::Nats;
use crate::support::portfolios::portfolios;
use crate::support::process::{Running, eventually, parsed};
use crate::support::web::WebServer;

fn config(scratch: &Scratch, text: &str) -> String {
    format!("--config {}", scratch.write("config.toml", text).display())
}

fn rule(keys: &str) -> String {
    format!("[[alerts]]\n{}\n", keys.replace("; ", "\n"))
}

/// The rule in plain words: each alert's time, state and value.
fn expected(values: &[(f64, f64)], sign: f64, [threshold, clear_at, hold]: [f64; 3]) -> Vec<Value> {
    let (mut is_raised, mut alerts) = (false, Vec::new());
    for (at, &(time, value)) in values.iter().enumerate() {
        let past = values[..=at].iter().rev().take_while(|own| sign * own.1 > sign * threshold);
        let has_held = past.last().is_some_and(|first| time - first.0 >= 1e9 * hold);
        if if is_raised { sign * value <= sign * clear_at } else { has_held } {
            is_raised = !is_raised;
            alerts.push(json!([time, if is_raised { "raised" } else { "cleared" }, value]));
        }
    }
    alerts
}

#[test]
fn each_kind_of_rule_follows_its_number_with_a_hold_and_a_band() {
    let scratch = Scratch::new();
    let (ticks, pair) =
        (market("--duration 9d"), portfolios(&scratch, "pair,ALPHA,1\npair,BRAVO,-1\n"));
    let plain = replay(ticks.clone(), &pair).events();
    let cases = [
        ("ALPHA", "forecast", "/horizons/0", "volatility", "", "above", 0.0),
        ("BRAVO", "forecast", "/horizons/1", "value_at_risk_99", "horizon = '30m'", "above", 600.0),
        ("BRAVO", "forecast", "", "relative_volatility", "", "below", 180.0),
        (
            "CHARLIE",
            "outlook",
            "/terms/0",
            "expected_shortfall_975",
            "term = 'close'",
            "above",
            0.0,
        ),
        ("pair", "portfolio", "/horizons/2", "sigma", "horizon = '2h'", "above", 0.0),
    ];
    let mut rules = String::new();
    let mut wanted = Vec::new();
    for (name, (symbol, kind, entry, field, reach, side, hold)) in cases.into_iter().enumerate() {
        let own = of_symbol(&plain, symbol);
        let value = |event: &Value| {
            (number(&event["time_ns"]), number(&event.pointer(entry).unwrap()[field]))
        };
        let values: Vec<_> =
            of_type(&own, kind).filter(|own| own["ready"] == true).map(value).collect();
        let threshold = values.iter().map(|own| own.1).sum::<f64>() / values.len() as f64;
        let sign = if side == "above" { 1.0 } else { -1.0 };
        rules += &rule(&format!(
            "name = '{name}'; symbols = ['{symbol}']; field = '{field}'; {reach}; {side} = {threshold}; for = '{hold}s'"
        ));
        wanted.push(expected(&values, sign, [threshold, (1.0 - 0.1 * sign) * threshold, hold]));
    }
    let options = format!("{pair} {}", config(&scratch, &rules));
    let events = replay(ticks.clone(), &options).events();
    assert_unbroken(&events);
    for (name, wanted) in wanted.iter().enumerate() {
        let own =
            of_type(&events, "alert").filter(|own| own["name"].as_str() == Some(&name.to_string()));
        let got: Vec<_> =
            own.map(|own| json!([number(&own["time_ns"]), own["state"], own["value"]])).collect();
        assert!(got == *wanted && got.len() >= 4, "{name}: {} of {}", got.len(), wanted.len());
    }

    let (first, second) = split_rows(&ticks, 0.6);
    let resumed = format!("{options} --events alert --state {}", scratch.path("state").display());
    let parts = [first, second].map(|part| replay(part, &resumed).events()).concat();
    let whole: Vec<_> = of_type(&events, "alert").cloned().collect();
    assert!(
        by_symbol(parts.clone()) == by_symbol(whole[..parts.len()].into())
            && parts.len() + 3 > whole.len()
    );
}

#[test]
fn alerts_reach_the_webhook_follow_a_reload_and_are_known_after_a_restart() {
    let (scratch, hook) = (Scratch::new(), WebServer::start(|_, _| ("200 OK", String::new())));
    let limit = |name: &str, level: &str| {
        rule(&format!("name = '{name}'; symbols = ['A*']; field = 'volatility'; above = '{level}'"))
    };
    let options = config(&scratch, &limit("desk limit", "900%"));
    let words =
        format!("run --feed stdin --events alert --state {} {options}", scratch.path("").display());
    let mut monitor =
        Running::start(&format!("{words} --webhook {} --webhook-events alert", hook.url));
    let ticks = market("--duration 16h");
    let rows: Vec<_> = ticks.split_inclusive('\n').collect();
    let (early, late) = rows.split_at(rows.len() - 400);
    feed(&mut monitor, &early.concat());
    assert_eq!(monitor.json("/v1/alerts"), json!([]));

    config(&scratch, &rule("name = 'x'; field = 'volatility'; horizon = '7m'; above = 1"));
    assert!(monitor.reload().contains("7m is not among the horizons"));
    config(&scratch, &[limit("desk limit", "1%"), limit("other", "2%")].concat());
    assert!(monitor.reload().contains("reloaded"));
    feed(&mut monitor, &late.concat());
    config(&scratch, &limit("desk limit", "1%"));
    monitor.reload();
    let events = parsed(&monitor.until("cleared"));
    let said: Vec<_> = events
        .iter()
        .map(|own| json!([own["symbol"], own["name"], own["state"], own["threshold"]]))
        .collect();
    let wanted = json!([
        ["ALPHA", "desk limit", "raised", 0.01],
        ["ALPHA", "other", "raised", 0.02],
        ["ALPHA", "other", "cleared", 0.02]
    ]);
    assert_eq!(json!(said), wanted);
    monitor.await_metric("webhooks_total", 3);
    assert!(hook.calls()[0].body.contains("desk limit raised for ALPHA: volatility is"));
    assert_eq!(monitor.stop("TERM"), [""; 0]);

    for history in ["", "--history off"] {
        let monitor = Running::start(&format!("{words} {history}"));
        let raised = eventually("the alert", || {
            monitor.json("/v1/alerts").as_array().cloned().filter(|all| !all.is_empty())
        });
        assert!(
            raised.len() == 1
                && raised[0]["name"] == "desk limit"
                && (raised[0] == events[0]) == history.is_empty()
        );
        assert_eq!(monitor.stop("TERM"), [""; 0]);
    }
}

#[test]
fn a_recording_and_a_cluster_give_the_alerts_of_a_replay() {
    let (scratch, nats, ticks) = (Scratch::new(), Nats::start(""), market("--duration 1d"));
    let options = format!("{} --events alert", config(&scratch, RAISED_VOLATILITY));
    let expected = by_symbol(replay(ticks.clone(), &options).events());
    assert!(expected.len() > 10);
    let recording = scratch.path("recording");
    let live = run(
        &format!("run --feed stdin --http off {options} --record"),
        &[&recording],
        ticks.clone(),
    );
    assert!(live.events() == run("replay --events alert", &[&recording], "").events());
    assert!(by_symbol(live.events()) == expected);
    let _worker = Running::start(&format!("work --nats {} --partitions 2 {options}", nats.url()));
    ingest(&nats.url(), &ticks, "--partitions 2").text();
    assert!(by_symbol(stored(&nats.url(), expected.len())) == expected);
}

#[test]
fn a_rule_that_could_never_be_raised_is_refused_or_warned_of() {
    let scratch = Scratch::new();
    let pair = portfolios(&scratch, "pair,ALPHA,1\npair,BRAVO,-1\n");
    let ticks = market("--duration 10m");
    let with = |text: &str| replay(ticks.clone(), &format!("{pair} {}", config(&scratch, text)));
    let usual = "name = 'a'; field = 'volatility'; above = 1";
    for (keys, problem) in [
        ("field = 'sigma'; above = 1", "line 1: this alert: needs a name"),
        ("name = 'a'; above = 1", "needs a field"),
        ("name = 'a'; field = 'vol'; above = 1", "line 3: field"),
        ("name = 'a'; field = 'sigma'", "either above or below"),
        ("name = 'a'; field = 'sigma'; above = nan", "expected a positive number"),
        ("name = 'a'; field = 'expected_shortfall_975'; above = 0.1", "needs a term"),
        (
            "name = 'a'; field = 'relative_volatility'; horizon = '2h'; above = 2",
            "shortest horizon, 5m",
        ),
        (&format!("{usual}; below = 2"), "either above or below"),
        (&format!("{usual}; horizon = '1h'"), "1h is not among the horizons 5m, 30m, 2h"),
        (&format!("{usual}; term = '2days'"), "2days is not among the terms"),
        (&format!("{usual}; term = '1day'; horizon = '5m'"), "both a horizon and a term"),
        (&format!("{usual}; clear-at = 1.5"), "clear-at past its threshold"),
        (&format!("{usual}; symbols = 'pair'"), "a portfolio has no volatility"),
        (&format!("{usual}; symbol = 'ALPHA'"), "symbol is no key of an alert"),
        (&format!("{usual}; [[alerts]]; {usual}"), "two alerts are named"),
    ] {
        with(&rule(keys)).assert_fails(1, problem);
    }
    with("[alerts]\nname = 'a'").assert_fails(1, "under [[alerts]]");
    let log =
        with(&rule("name = 'a'; symbols = ['APLHA']; field = 'volatility'; above = 80")).stderr;
    assert!(log.contains("write \"80%\"") && log.contains("matches APLHA in an alert"), "{log}");
    assert!(!with(&rule(usual)).stderr.contains("warning"));
}
