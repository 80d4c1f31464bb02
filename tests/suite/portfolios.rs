//! What portfolios' events say of markets whose truth is known.

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::portfolios::*;
use crate::support::{assert_between, median};

const PAIR: &str = "pair,ALPHA,1\npair,BRAVO,1\n";
const CALM: &str = "--symbols 2 --jumps-per-day 0";

fn events_of(ticks: String, rows: &str, options: &str) -> Vec<Value> {
    let scratch = Scratch::new();
    let options = format!("{} {PORTFOLIO_EVENTS} {options}", portfolios(&scratch, rows));
    let events = replay(ticks, &options).events();
    assert_sound(&events);
    events
}

/// The median over the later half of the events.
fn usual(events: &[Value], value: impl Fn(&Value) -> f64) -> f64 {
    let all: Vec<_> = of_type(events, "covariance").collect();
    median(all[all.len() / 2..].iter().map(|event| value(event)).collect())
}

fn near_correlation(events: &[Value]) -> f64 {
    usual(events, |event| correlation(&event["horizons"][0], 0, 1))
}

fn at<'a>(events: &'a [Value], kind: &'a str, time: &str) -> &'a Value {
    of_type(events, kind).find(|event| event["time"] == time).unwrap_or_else(|| panic!("{time}"))
}

#[test]
fn ticks_at_different_times_give_the_true_correlation_on_bars_of_a_second() {
    for rate in [2.0, 0.5, 0.1] {
        let ticks = correlated(&format!("{CALM} --duration 12h --rate {rate}"));
        assert_between(near_correlation(&events_of(ticks, PAIR, "--bar 1s")), 0.75, 0.85);
    }
    let apart = wavevol(&format!("simulate market {CALM} --duration 12h --rate 0.5")).text();
    assert_between(near_correlation(&events_of(apart, PAIR, "--bar 1s")), -0.05, 0.05);
}

#[test]
fn a_member_with_few_ticks_has_about_the_same_variance_on_bars_of_a_second() {
    let ticks = correlated(&format!("{CALM} --duration 2d --rate 0.04"));
    let [fine, coarse] = ["--bar 1s --horizons 5s,2m,30m", "--horizons 1m,5m,30m"].map(|options| {
        let events = events_of(ticks.clone(), PAIR, options);
        usual(&events, |event| matrix(&event["horizons"][2])[0][0])
    });
    assert_between(fine / coarse, 0.6, 1.6);
}

#[test]
fn noise_in_the_prices_hardly_affects_long_horizons_on_bars_of_a_second() {
    let ticks = correlated(&format!("{CALM} --duration 2d --rate 0.5"));
    let mut random = fastrand::Rng::with_seed(2);
    let noise: Vec<f64> = ticks.lines().map(|_| 1.0 + 1e-3 * (random.f64() - 0.5)).collect();
    let noisy = edit_columns(&ticks, 2..3, |row, price| price * noise[row]);
    let events = events_of(noisy, PAIR, "--bar 1s --horizons 30s,30m");
    let [short, long] =
        [0, 1].map(|at| usual(&events, |event| correlation(&event["horizons"][at], 0, 1)));
    assert!(short < 0.5 && long > short + 0.15, "{short} {long}");
}

#[test]
fn daily_bars_give_a_week_the_variance_of_five_days() {
    let ticks = correlated(&format!("{CALM} --duration 700d --rate 0.002 --hours 14:00-21:00"));
    let events = events_of(ticks, PAIR, "--bar 1d --horizons 7d --terms 5days");
    let ratio =
        |event: &Value| matrix(&event["horizons"][0])[0][0] / matrix(term(event, "5days"))[0][0];
    assert_between(usual(&events, ratio), 0.87, 1.15);
    assert_between(near_correlation(&events), 0.65, 0.9);
}

#[test]
fn a_risk_is_the_weighted_sum_of_its_covariances() {
    let events = events_of(correlated("--symbols 4 --duration 2d --rate 0.1"), BOOKS, "");
    let book = of_symbol(&events, "book");
    assert_eq!(of_type(&book, "portfolio").count(), of_symbol(&events, "pair").len() / 2);
    let [risks, matrices] =
        ["portfolio", "covariance"].map(|kind| at(&book, kind, "2026-01-06T12:00:00Z"));
    assert_eq!(matrices["symbols"], json!(["ALPHA", "BRAVO", "CHARLIE"]));
    assert!(risks["ready"] == true && risks["missing"] == json!([]) && entries(risks).count() == 7);
    for (risk, entry) in entries(risks).zip(entries(matrices)) {
        let weights = [2.0, 1.0, -1.0];
        let row = |row: &Vec<f64>| row.iter().zip(weights).map(|(c, w)| c * w).sum::<f64>();
        let variance: f64 = matrix(entry).iter().map(row).zip(weights).map(|(c, w)| c * w).sum();
        assert_between(number(&risk["variance"]) / variance, 1.0 - 1e-9, 1.0 + 1e-9);
        assert!(number(&risk["contributions"]["CHARLIE"]) < 0.0, "{risk}");
    }
}

#[test]
fn a_portfolio_of_one_has_its_members_outlook() {
    let scratch = Scratch::new();
    let options = format!("{} --events outlook,portfolio", portfolios(&scratch, "one,ALPHA,-3\n"));
    let events = replay(correlated("--symbols 1 --duration 3d --rate 0.05"), &options).events();
    let [own, whole] = ["outlook", "portfolio"]
        .map(|kind| term(at(&events, kind, "2026-01-07T12:00:00Z"), "5days"));
    assert_between(number(&whole["sigma"]) / number(&own["sigma"]), 2.99, 3.01);
    let limits = [&whole["value_at_risk_99"], &own["value_at_risk_99_short"]].map(number);
    assert_between(limits[0] / limits[1], 2.99, 3.01);
}

#[test]
fn a_thin_member_and_one_on_other_bars_keep_their_correlation() {
    let ticks = correlated(&format!("{CALM} --duration 8d --rate 0.1"));
    let mut random = fastrand::Rng::with_seed(1);
    let thin = rows_where(&ticks, |_, symbol| symbol == "ALPHA" || random.u32(..18) == 0);
    assert_between(near_correlation(&events_of(thin, PAIR, "")), 0.7, 0.9);

    let scratch = Scratch::new();
    let config = scratch.write("c.toml", "[symbols.BRAVO]\nbar = '15m'\nmarket-tz = 'Asia/Tokyo'");
    let mixed = events_of(ticks.clone(), PAIR, &format!("--config {}", config.display()));
    assert_between(near_correlation(&mixed), 0.72, 0.88);
    let variance = |events: &[Value]| usual(events, |event| matrix(&event["horizons"][1])[1][1]);
    assert_between(variance(&mixed) / variance(&events_of(ticks, PAIR, "")), 0.7, 1.4);
}

#[test]
fn absent_new_and_halted_members_are_named() {
    let ticks = rows_where(&correlated("--symbols 3 --duration 30h --rate 0.2"), |time, symbol| {
        let is_halted = ("2026-01-06T02:00".."2026-01-06T02:20").contains(&time);
        !(symbol == "CHARLIE" && time < "2026-01-05T10:00" || symbol == "BRAVO" && is_halted)
    });
    let rows = "book,ALPHA,1\nbook,BRAVO,1\nbook,CHARLIE,1\ntypo,ALPHA,1\ntypo,BRAOV,1\n";
    let events = events_of(ticks, rows, "--market crypto");
    let book = of_symbol(&events, "book");
    let state = |time: &str| {
        let event = at(&book, "portfolio", &format!("2026-01-{time}:00Z"));
        let counted = event["horizons"][0]["contributions"].as_object().unwrap().values();
        json!([event["missing"], event["ready"], counted.filter(|own| number(own) > 0.0).count()])
    };
    assert_eq!(state("05T09:00"), json!([["CHARLIE"], false, 2]));
    assert_eq!(state("05T10:30"), json!([[], false, 3]));
    assert_eq!(state("06T01:00"), json!([[], true, 3]));
    assert_eq!(state("06T02:15"), json!([["BRAVO"], false, 3]));
    assert_eq!(state("06T02:30"), json!([[], true, 3]));
    let typo = of_symbol(&events, "typo");
    assert!(of_type(&typo, "portfolio").count() > 300);
    assert!(typo.iter().all(|own| own["missing"] == json!(["BRAOV"]) && own["ready"] == false));
}

#[test]
fn markets_that_never_overlap_are_correlated_over_days() {
    let ticks = correlated(&format!("{CALM} --duration 400d --rate 0.01"));
    let ticks = rows_where(&ticks, |time, symbol| {
        let hours = if symbol == "ALPHA" { "01".."07" } else { "14".."20" };
        hours.contains(&&time[11..13])
    });
    let events = events_of(ticks, PAIR, "--bar 5m --horizons 30m --covariance-every 1h");
    assert_between(usual(&events, |event| correlation(term(event, "21days"), 0, 1)), 0.65, 0.9);
    let morning = at(&events, "covariance", "2026-05-20T03:00:00Z");
    assert!(morning["missing"] == json!([]) && morning["ready"] == true, "{morning}");
    let near = matrix(&morning["horizons"][0]);
    assert!(near[0][0] > 0.0 && near[1] == [0.0; 2], "{near:?}");
    assert!(events.iter().all(|event| !event["time"].as_str().unwrap().contains("T10:")));
}

#[test]
fn breaks_have_a_correlation_of_their_own() {
    let ticks =
        wavevol(&format!("simulate market {CALM} --duration 90d --rate 0.02 --hours 14:00-18:00"));
    let ticks = ticks.text();
    let days: Vec<&str> = ticks.lines().skip(1).map(|row| &row[..10]).collect();
    let mut random = fastrand::Rng::with_seed(3);
    let (mut level, mut levels) = (1.0, Vec::new());
    for day in days.chunk_by(|a, b| a == b) {
        level *= 1.0 + 0.2 * (random.f64() - 0.5);
        levels.extend(day.iter().map(|_| level));
    }
    let shifted = edit_columns(&ticks, 2..3, |row, price| price * levels[row]);
    let options = "--bar 5m --hours 14:00-18:00 --horizons 30m,23h --covariance-every 1h";
    let events = events_of(shifted, PAIR, options);
    let afternoon = at(&events, "covariance", "2026-03-25T16:00:00Z");
    assert_between(correlation(&afternoon["horizons"][0], 0, 1), -0.3, 0.3);
    assert_between(correlation(&afternoon["horizons"][1], 0, 1), 0.7, 1.0);
    assert_between(correlation(term(afternoon, "5days"), 0, 1), 0.7, 1.0);
}

#[test]
fn a_portfolio_too_large_for_pairs_finds_the_common_factor() {
    let ticks = correlated("--symbols 120 --jumps-per-day 0 --duration 14h --rate 0.05");
    let symbols: std::collections::BTreeSet<_> =
        ticks.lines().skip(1).map(|row| row.split(',').nth(1).unwrap()).collect();
    let rows: String = symbols.iter().map(|symbol| format!("all,{symbol},1\n")).collect();
    let events = events_of(ticks, &rows, "--covariance-every 4h --horizons 30m --terms 1day");
    let last = of_type(&events, "covariance").last().unwrap();
    assert_eq!(last["ready"], true);
    for entry in entries(last) {
        assert_between(median((1..120).map(|j| correlation(entry, 0, j)).collect()), 0.7, 0.88);
    }
}

#[test]
fn jumps_together_are_one_cojump_and_jumps_apart_are_none() {
    let market = "--symbols 4 --duration 2d --rate 0.5 --jump-size 15";
    let apart = wavevol(&format!("simulate market {market} --jumps-per-day 4")).text();
    assert_eq!(of_type(&events_of(apart, BOOKS, ""), "cojump").count(), 0);

    let ticks = correlated(&format!("{market} --jumps-per-day 0 --cojumps-per-day 4 --truth"));
    let truth: Vec<Vec<&str>> = (ticks.lines().skip(1).map(|row| row.split(',').collect()))
        .filter(|row: &Vec<&str>| row[1] == "ALPHA" && row[0] > "2026-01-05T02")
        .filter(|row| row[4].parse::<f64>().is_ok_and(|size| size != 0.0))
        .collect();
    let book = of_symbol(&events_of(ticks.clone(), BOOKS, ""), "book");
    // Correlated prices may also burst together.
    let others = of_type(&book, "cojump").count() - truth.len();
    assert!(truth.len() >= 4 && others <= 1, "{others}");
    for row in truth {
        let time = row[0].parse::<jiff::Timestamp>().unwrap().as_nanosecond() as f64;
        let seconds_to = |event: &Value, key: &str| (number(&event[key]) - time) / 1e9;
        let event = of_type(&book, "cojump").find(|own| seconds_to(own, "time_ns") > 0.0).unwrap();
        assert_between(seconds_to(event, "at_ns"), -15.0, 1.0);
        assert_between(seconds_to(event, "time_ns"), 0.0, 90.0);
        let moves: Vec<f64> =
            event["members"].as_array().unwrap().iter().map(|own| number(&own["return"])).collect();
        assert_between(moves[0] / row[4].parse::<f64>().unwrap(), 0.7, 1.3);
        let weighted = 2.0 * moves[0] + moves[1] - moves[2];
        assert_between(number(&event["return"]) / weighted, 0.999, 1.001);
    }
}

#[test]
fn a_wrong_file_of_portfolios_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    let large: String = (0..501).map(|n| format!("wide,S{n},1\n")).collect();
    let ticks = correlated("--duration 1h");
    for (rows, message) in [
        ("", "has no portfolio"),
        ("p,A,1\np,A,2\n", "p has A twice"),
        ("p,A,much\n", "the weight \"much\""),
        ("p,A,\n", "the weight"),
        ("p,A,NaN\n", "the weight"),
        ("p,A,1e30\n", "is not between"),
        ("p,A,1\nA,B,1\n", "A names both a portfolio and a member"),
        (&large, "the portfolio wide has 501 members, and covariance events are limited to 500"),
    ] {
        let options = format!("{} {PORTFOLIO_EVENTS}", portfolios(&scratch, rows));
        let outcome = replay(ticks.clone(), &options);
        assert!(matches!(outcome.code, Some(1 | 2)) && outcome.stdout.is_empty(), "{rows}");
        assert!(outcome.stderr.contains(message), "{}", outcome.stderr);
    }
    replay(ticks.clone(), &portfolios(&scratch, &large)).text();
    assert!(replay(ticks, "--events portfolio").stderr.contains("there are no --portfolios"));
}

#[test]
fn a_file_as_a_spreadsheet_saves_it_gives_the_same_events() {
    let (scratch, ticks) = (Scratch::new(), correlated("--symbols 2 --duration 1h"));
    let clean = portfolios(&scratch, "p,ALPHA,0.25\np,BRAVO,-1.5\n");
    let saved = "\u{feff}Weight;Symbol;Portfolio\r\n-1,5;BRAVO;p\r\n25%;ALPHA;p\r\n";
    let saved = format!("--portfolios {}", scratch.write("saved.csv", saved).display());
    let [clean, saved] = [clean, saved].map(|option| replay(ticks.clone(), &option).text());
    assert!(clean == saved && clean.contains(r#""type":"portfolio""#));
}
