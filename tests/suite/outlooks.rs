//! The outlook on simulated markets, whose variance is known.

use serde_json::Value;

use crate::support::command::*;
use crate::support::process::{Running, eventually, now_millis};
use crate::support::sessions::*;
use crate::support::tables::Bars;
use crate::support::{assert_between, market};

const OPTIONS: &str = "--market XNYS --events outlook";
const TAILS: [&str; 7] = [
    "variance",
    "variance_q05",
    "variance_q95",
    "value_at_risk_99",
    "value_at_risk_99_short",
    "expected_shortfall_975",
    "expected_shortfall_975_short",
];

fn share() -> Share {
    Share::walk("2025-02-03", "2025-05-30", |_| 1.0)
}

fn field(outlook: &Value, name: &str, key: &str) -> f64 {
    number(&term(outlook, name)[key])
}

fn mean(events: &[Value], name: &str, key: &str) -> f64 {
    events.iter().map(|own| field(own, name, key)).sum::<f64>() / events.len() as f64
}

/// Every number is in order, within each term and from one term to the next.
pub fn assert_sound(outlook: &Value) {
    let terms = outlook["terms"].as_array().unwrap();
    for own in terms {
        let [variance, low, high, ..] = TAILS.map(|key| number(&own[key]));
        assert!(TAILS.iter().all(|key| number(&own[key]) > 0.0), "{outlook}");
        assert!(low < variance && variance < high, "{outlook}");
        assert_between(number(&own["break_variance"]), 0.0, variance * (1.0 + 1e-9));
        for longer in terms.iter().filter(|other| until(other) > until(own)) {
            assert!(TAILS.iter().all(|key| number(&longer[key]) >= number(&own[key])), "{outlook}");
        }
    }
}

#[test]
fn terms_hold_the_sessions_and_nights_that_lie_between() {
    let minutes = share().minutes();
    for options in [OPTIONS, "--market-tz America/New_York --events outlook"] {
        let events = replay(minutes.clone(), options).events();
        events.iter().for_each(assert_sound);
        let late = &events[events.len() / 2..];
        for (name, days) in [("1day", 1.0), ("5days", 5.0), ("21days", 21.0)] {
            let variance = mean(late, name, "variance");
            assert_between(variance / (days * DAY_VARIANCE), 0.8, 1.25);
            assert_between(mean(late, name, "break_variance") / variance, 0.27, 0.48);
        }
        let noon = outlook_at(&events, "2025-05-14T16:00");
        assert_eq!(until(term(noon, "close")), "2025-05-14T20:00:00Z");
        assert_eq!(field(noon, "close", "break_variance"), 0.0);
        assert_between(field(noon, "close", "variance") / SESSION_VARIANCE * 6.5 / 4.0, 0.75, 1.25);
        // Five trading days are seven on the calendar, by which options are quoted.
        let quoted = field(noon, "5days", "sigma") * (365.0_f64 / 7.0).sqrt();
        assert_between(field(noon, "5days", "volatility") / quoted, 0.9999, 1.0001);
    }
}

#[test]
fn terms_step_over_weekends_holidays_and_clock_changes() {
    let terms = "1day,5days,2025-04-18,2025-04-21T09:30,2025-04-21T20:00Z";
    let outcome = replay(share().minutes(), &format!("{OPTIONS} --terms {terms}"));
    let events = outcome.events();
    for (time, name, end) in [
        ("2025-02-14T15:00", "1day", "2025-02-18T15:00:00Z"),
        ("2025-03-07T15:00", "1day", "2025-03-10T14:00:00Z"),
        ("2025-04-14T15:00", "5days", "2025-04-22T15:00:00Z"),
        ("2025-04-14T15:00", "2025-04-21T09:30", "2025-04-21T13:30:00Z"),
        ("2025-04-14T15:00", "2025-04-21T20:00Z", "2025-04-21T20:00:00Z"),
    ] {
        assert_eq!(until(term(outlook_at(&events, time), name)), end, "{time} {name}");
    }
    // Good Friday adds nothing, and the opening adds the night.
    let eve = outlook_at(&events, "2025-04-17T19:30");
    assert!(field(eve, "2025-04-18", "variance") < 0.2 * SESSION_VARIANCE);
    assert!(field(eve, "2025-04-21T09:30", "break_variance") > 0.5 * NIGHT_VARIANCE);
    assert_eq!(outlook_at(&events, "2025-04-22")["terms"].as_array().unwrap().len(), 2);
    assert_eq!(outcome.stderr.matches("has expired").count(), 1, "{}", outcome.stderr);
}

#[test]
fn one_comes_on_each_multiple_in_a_session_and_at_its_close() {
    let minutes = Share::walk("2025-02-03", "2025-02-07", |_| 1.0).minutes();
    let events = replay(minutes, &format!("{OPTIONS} --outlook-every 2h")).events();
    let day = events.iter().filter(|own| own["time"].as_str().unwrap().starts_with("2025-02-06"));
    let times: Vec<_> = day.map(|own| &own["time"].as_str().unwrap()[11..16]).collect();
    assert_eq!(times, ["16:00", "18:00", "20:00", "21:00"]);
    let closed = outlook_at(&events, "2025-02-06T21:00");
    assert!(closed["trigger"] == "close" && closed["ready"] == true, "{closed}");
    assert_eq!(until(term(closed, "close")), "2025-02-07T21:00:00Z");
    assert_eq!(events[0]["ready"], false);
}

#[test]
fn ticks_minute_bars_and_daily_bars_agree() {
    let ticks = wavevol("simulate market --symbols 1 --duration 10d --rate 0.3").text();
    let [of_ticks, of_bars] =
        [candles_of(&ticks), ticks].map(|rows| replay(rows, "--events outlook").events());
    let ratio =
        mean(&of_ticks[96..], "5days", "variance") / mean(&of_bars[96..], "5days", "variance");
    assert_between(ratio, 0.85, 1.15);

    let events = replay(Share::walk("2023-01-02", "2025-05-30", |_| 1.0).days(), OPTIONS).events();
    events.iter().for_each(assert_sound);
    let late = &events[300..];
    assert_between(mean(late, "21days", "variance") / (21.0 * DAY_VARIANCE), 0.8, 1.25);
    assert_between(
        mean(late, "1day", "break_variance") / mean(late, "1day", "variance"),
        0.3,
        0.45,
    );
}

#[test]
fn a_daily_file_supplies_the_years_and_never_the_future() {
    let scratch = Scratch::new();
    let wild_until = |last: &'static str| {
        let scale = move |day: jiff::civil::Date| if *day.to_string() < *last { 2.0 } else { 1.0 };
        Share::walk("2023-01-02", "2025-05-30", scale)
    };
    let share = wild_until("2025-04-01");
    let (days, minutes) = (share.days(), share.minutes_from("2025-05-01"));
    let with = |days: &str| {
        let words = format!("replay - {OPTIONS} --terms 1day,250days --warm-up");
        run(&words, &[&scratch.write("days.csv", days)], minutes.clone()).events()
    };
    let warm = with(&days);
    assert!(warm == with(&days[..days.find("2025-05-01").unwrap()]));
    assert!(warm[0]["trigger"] == "start" && warm.iter().all(|own| own["ready"] == true));
    let late = outlook_at(&warm, "2025-05-28");
    assert_between(field(late, "1day", "variance") / DAY_VARIANCE, 0.8, 1.8);
    assert_between(field(late, "250days", "variance") / (250.0 * DAY_VARIANCE), 1.8, 4.0);
    let cold = replay(minutes, &format!("{OPTIONS} --terms 250days")).events();
    let alone = field(outlook_at(&cold, "2025-05-28"), "250days", "variance");
    assert!(1.2 * alone < field(late, "250days", "variance"), "{alone} {late}");
}

#[test]
fn scheduled_news_counts_in_the_terms_that_hold_it() {
    let scratch = Scratch::new();
    let calendar = scratch.write(
        "news.csv",
        "time,symbol,kind\n2025-04-24T20:05:00Z,A,earnings\n2025-05-07T18:00:00Z,*,rates\n",
    );
    let plain = replay(share().minutes(), OPTIONS).events();
    let words = format!("replay - {OPTIONS} --calendar");
    let informed = run(&words, &[&calendar], share().minutes()).events();
    let added = |time: &str, name: &str, key: &str| {
        let [with, without] =
            [&informed, &plain].map(|all| field(outlook_at(all, time), name, key));
        (with - without) / DAY_VARIANCE
    };
    assert_eq!(added("2025-04-23T15:00", "1day", "variance"), 0.0);
    assert_eq!(added("2025-04-24T15:00", "close", "variance"), 0.0);
    assert_between(added("2025-04-24T15:00", "1day", "break_variance"), 2.5, 6.0);
    assert_between(added("2025-04-21T15:00", "5days", "variance"), 2.5, 6.0);
    assert_between(added("2025-05-07T15:00", "close", "variance"), 0.01, 1.0);
}

#[test]
fn restarts_change_no_outlook() {
    let (minutes, scratch) = (share().minutes(), Scratch::new());
    let words = format!("replay - {OPTIONS} --state");
    let parts = [split_rows(&minutes, 0.3).0, split_rows(&minutes, 0.777).0, minutes.clone()];
    let resumed = parts.map(|rows| run(&words, &[&scratch.path("")], rows).events()).concat();
    let of_bars = |events: &[Value]| -> Vec<Value> {
        let own = events.iter().filter(|own| own["trigger"] == "bar");
        own.map(|own| own["terms"].clone()).collect()
    };
    assert_unbroken(&resumed);
    assert!(of_bars(&resumed) == of_bars(&replay(minutes, OPTIONS).events()));
}

#[test]
fn a_closed_market_has_a_current_one_after_a_warm_up_and_a_restart() {
    let scratch = Scratch::new();
    let day = |ago: i64| {
        let time = jiff::Timestamp::from_millisecond(now_millis() - ago * 86_400_000).unwrap();
        time.to_string()[..10].to_owned()
    };
    let history = scratch.write("history.csv", Share::walk(&day(40), &day(6), |_| 1.0).minutes());
    let words = format!(
        "run --feed stdin --http 0 --market-tz America/New_York --state {}",
        scratch.path("state").display()
    );
    for extra in [format!("--warm-up {}", history.display()), String::new()] {
        let monitor = Running::start(&format!("{words} {extra}"));
        eventually("an outlook", || (monitor.get("/v1/outlooks/A").0 == 200).then_some(()));
        let outlook = monitor.json("/v1/outlooks/A");
        assert_sound(&outlook);
        assert!(outlook["ready"] == true && outlook["trigger"] == "start", "{outlook}");
        let end = number(&term(&outlook, "close")["until_ns"]) / 1e6;
        assert_between((end - now_millis() as f64) / 86_400_000.0, -0.001, 4.0);
        assert_between(field(&outlook, "5days", "variance") / (5.0 * DAY_VARIANCE), 0.6, 1.6);
        assert_eq!(monitor.json("/v1/outlooks")[0], outlook);
        monitor.stop("TERM");
    }
}

#[test]
fn a_shock_fades_along_the_curve_of_horizons() {
    let mut bars = Bars::walk(20 * 1440, market::MINUTE, market::SIGMA);
    let shock = bars.0.len() - 10;
    for row in [shock, shock + 1] {
        bars.step(row, 1.01);
        let open = bars.0[row - 1].prices[3];
        (bars.0[row].prices[0], bars.0[row].prices[2]) = (open, open);
    }
    let words = "--events forecast --from 2025-02-22 --horizons 5m,1h,119m,2h,121m,6h,1d,5d,30d";
    let events = replay(bars.csv(), words).events();
    let column = |forecast: &Value, key: &str| -> Vec<f64> {
        forecast["horizons"].as_array().unwrap().iter().map(|own| number(&own[key])).collect()
    };
    let of_bars: Vec<_> = events.iter().filter(|own| own["trigger"] == "bar").collect();
    let [before, after] = [11, 9].map(|back| column(of_bars[of_bars.len() - back], "volatility"));
    assert!(after[0] > 2.0 * before[0] && after[8] < 1.1 * before[8], "{before:?} {after:?}");
    assert!(after[4..].is_sorted_by(|a, b| 1.05 * a > *b), "{after:?}");
    assert_between(after[4] / after[3], 0.98, 1.02);
    assert!(events.iter().all(|own| column(own, "value_at_risk_99").is_sorted()));
}

#[test]
fn wrong_settings_are_refused_by_name() {
    for (options, message) in [
        ("--terms 5d", "5days"),
        ("--terms 0days", "between 1day and"),
        ("--outlook-every 0s", "outlook-every"),
        ("--market NYSE", "XNYS"),
    ] {
        replay("time,price\n1700000000,1\n", options).assert_fails(2, message);
    }
}
