//! Studying the past: `view`, a paced replay, and the charts of a period, in a real browser.

use serde_json::{Value, json};

use crate::support::browser::Browser;
use crate::support::command::*;
use crate::support::history::{await_commit, market, pages};
use crate::support::portfolios::{BOOKS, correlated, correlation, portfolios};
use crate::support::process::{Running, parsed};
use crate::support::shared;

fn percent(share: &Value) -> String {
    format!("{:.1}%", 100.0 * number(share))
}

fn address(browser: &Browser) -> String {
    browser.value("location.href").as_str().unwrap().into()
}

fn press(kind: &str) -> Value {
    json!({"type": kind, "button": 0})
}

/// The minutes of the period in the address, once that is another than `before`.
fn await_period(browser: &Browser, before: [f64; 2]) -> [f64; 2] {
    let script = "['from', 'to'].map(key => Date.parse(new URLSearchParams(location.hash.slice(1)).get(key)) / 6e4)";
    crate::support::process::eventually("a new period", || {
        serde_json::from_value(browser.value(script)).ok().filter(|period| *period != before)
    })
}

#[test]
fn the_brexit_jump_is_found_and_read_with_the_forecasts_before_and_after_it() {
    let Some(file) = shared("data/events/USDJPY_2016-06-24_brexit.csv.gz") else { return };
    let events = run("replay --symbol USDJPY", &[&file], "").events();
    let at = events.iter().position(|own| {
        own["state"] == "confirmed" && own["at_ns"] == 1_466_736_180_000_000_000_i64
    });
    let (earlier, later) = events.split_at(at.unwrap());
    let [before, after] = [of_type(earlier, "forecast").last(), of_type(later, "forecast").next()]
        .map(Option::unwrap);

    let view = Running::start(&format!("view {} --symbol USDJPY --http 0", file.display()));
    let browser = Browser::open(&format!("http://{}", view.http()));
    browser.await_text("#rows", "USDJPYended");
    browser.click("#flag-kind [value=jump]");
    browser.type_in("#flag-date", "06242016");
    browser.await_text("#jumps", "2016-06-24 02:43:00USDJPY−2.25%jump");
    assert!(!browser.texts("#jumps")[0].contains("burst"));
    browser.click(&format!("#jumps [href$='_{}']", later[0]["seq"]));
    browser.await_text("#moment-title", "2016-06-24 02:43:00 · jump · −2.25% to 99.177");
    browser.await_text("#moment-note", &format!("{:.6}", number(&later[0]["return"])));
    let cells = browser.texts("#moment-table td");
    for (index, (row, name)) in cells.chunks(6).zip(["5m", "30m", "2h"]).enumerate() {
        let [before, after] =
            [before, after].map(|own| percent(&own["horizons"][index]["volatility"]));
        assert_eq!(row[..3], [name, &before, &after]);
    }
    assert_eq!(cells.len(), 18);

    browser.click("#zone [value=utc]");
    browser.click("#reach [value='1800']");
    browser.click("#log");
    browser.wait_until("document.querySelector('#forecast').parentElement.querySelector('output .accent')?.textContent == '30m '");
    let colleague = Browser::open(&address(&browser));
    colleague.await_text("#moment-title", "−2.25%");
    colleague
        .await_text("output", &format!("30m {}", percent(&after["horizons"][1]["volatility"])));
    assert_eq!(
        colleague.value("['reach', 'flag-kind'].map(id => document.getElementById(id).value)"),
        json!(["1800", "jump"])
    );
    assert_eq!(colleague.value("document.querySelector('#log').checked"), false);

    colleague.become_phone_in_the_dark();
    colleague.wait_until("innerWidth == 375");
    let cut = "[...document.querySelectorAll('.scroller')].filter(e => e.scrollWidth > e.clientWidth).map(e => e.firstChild.id)";
    assert_eq!(colleague.value(cut), json!([]));
    assert_eq!(browser.errors(), Vec::<Value>::new());
}

#[test]
fn the_charts_share_a_crosshair_and_zoom_and_pan_over_weeks_on_the_markets_clock() {
    let scratch = Scratch::new();
    let file = scratch.write("ticks.csv", market("--symbols 1 --duration 20d"));
    let options = "--market XNYS --http 0";
    let view = Running::start(&format!("view {} {options}", file.display()));
    let forecasts = pages(&view, "type=forecast&limit=10000");
    assert!(forecasts == run("replay --market XNYS --events forecast", &[&file], "").events());
    let browser = Browser::open(&format!("http://{}/#symbol=ALPHA&span=all", view.http()));
    browser.await_text("#clock", "New York");
    browser.wait_until("document.querySelector('#forecast').dataset.drawn == 'true'");

    browser.point("#price", 0.4, &[]);
    let times = browser.texts("#symbol output .name");
    assert!(times.len() >= 3 && times.iter().all(|time| *time == times[0]), "{times:?}");
    let local: jiff::civil::DateTime = times[0].parse().unwrap();
    let second = local.in_tz("America/New_York").unwrap().timestamp().as_second();
    let pointed = forecasts
        .iter()
        .find(|own| own["time_ns"].as_i64().unwrap() / 1_000_000_000 == second)
        .unwrap();
    assert!((10..18).contains(&local.day()), "{local}");
    for (index, name) in ["5m", "30m", "2h"].iter().enumerate() {
        browser.await_text(
            "output",
            &format!("{name} {}", percent(&pointed["horizons"][index]["volatility"])),
        );
    }

    browser.point("#price", 0.4, &[json!({"type": "scroll", "deltaY": -400})]);
    let zoomed = await_period(&browser, [0.0; 2]);
    assert!(
        (zoomed[0]..zoomed[1]).contains(&(second as f64 / 60.0))
            && zoomed[1] - zoomed[0] < 10.0 * 1440.0
    );
    let drag = json!({"type": "pointerMove", "origin": "pointer", "x": 150, "y": 0});
    browser.point("#price", 0.4, &[press("pointerDown"), drag, press("pointerUp")]);
    let panned = await_period(&browser, zoomed);
    assert!(panned[0] < zoomed[0] && panned[1] < zoomed[1], "{panned:?} {zoomed:?}");
    browser.click("[data-span='1h']");
    let hour = await_period(&browser, panned);
    assert_eq!(hour[1] - hour[0], 60.0);

    let outlook = pages(&view, "type=outlook").pop().unwrap();
    browser.click("[data-span='']");
    browser.await_text("#outlook-time", "2020-01-24 16:00");
    let terms = outlook["terms"].as_array().unwrap().iter();
    assert!(
        browser
            .texts("#terms td:nth-child(3)")
            .into_iter()
            .eq(terms.map(|own| percent(&own["volatility"])))
    );

    let first_page = browser.texts("#jumps li");
    browser.click("#older");
    browser.wait_until(&format!(
        "!document.querySelector('#jumps').textContent.includes({:?})",
        first_page[0]
    ));
    let second_page = browser.texts("#jumps li");
    assert!(second_page.len() == 15 && second_page.iter().all(|line| !first_page.contains(line)));
    browser.click("#newer");
    browser.await_text("#jumps", &first_page[0]);
    assert_eq!(browser.errors(), Vec::<Value>::new());
}

#[test]
fn a_drag_moves_the_points_that_arrived_after_its_press() {
    let scratch = Scratch::new();
    let file = scratch.write("ticks.csv", market("--symbols 1 --duration 2d"));
    let view = Running::start(&format!("view {} --http 0", file.display()));
    await_commit(&view);
    let browser = Browser::open(&format!("http://{}/#symbol=ALPHA&span=all", view.http()));
    browser.wait_until("document.querySelector('#forecast').dataset.drawn == 'true'");
    browser.point("#price", 0.1, &[press("pointerDown")]);
    browser.value("location.hash = 'symbol=ALPHA&from=2020-01-07T10:00Z&to=2020-01-07T12:00Z'");
    let before = await_period(&browser, [0.0; 2]);
    browser.await_text("#symbol output", "2020-01-07");
    browser.point("#price", 0.35, &[press("pointerUp")]);
    let after = await_period(&browser, before);
    for side in 0..2 {
        crate::support::assert_between(before[side] - after[side], 25.0, 40.0);
    }
}

#[test]
fn a_portfolios_page_has_its_risk_its_contributions_its_correlations_and_its_alerts() {
    let scratch = Scratch::new();
    let file = scratch.write("ticks.csv", correlated("--symbols 4 --duration 1d --rate 0.2"));
    let rule = "[[alerts]]\nname = '<b>limit'\nsymbols = 'book'\nfield = 'sigma'\nabove = 1e-9";
    let options = format!(
        "{} --config {}",
        portfolios(&scratch, BOOKS),
        scratch.write("a.toml", rule).display()
    );
    let events =
        run(&format!("replay {options} --events portfolio,covariance"), &[&file], "").events();
    let book = of_symbol(&events, "book");
    let [risk, matrices] = ["portfolio", "covariance"]
        .map(|kind| &of_type(&book, kind).last().unwrap()["horizons"][0]);
    let view = Running::start(&format!("view {} {options} --http 0", file.display()));
    let browser = Browser::open(&format!("http://{}", view.http()));
    browser.click("#portfolios a");
    browser.wait_until(
        "['risk', 'map'].every(id => document.getElementById(id).dataset.drawn == 'true')",
    );
    for row in browser.texts("#contributions td").chunks(5) {
        let share = number(&risk["contributions"][&row[0]]) / number(&risk["sigma"]);
        assert_eq!(row[3].replace('−', "-"), percent(&share.into()));
    }
    assert_eq!(browser.texts("#contributions a").len(), 3);
    browser.value("document.querySelector('#map').scrollIntoView({block: 'center'})");
    browser.point("#map", 0.2, &[]);
    browser.await_text("#cell", &format!("BRAVO with ALPHA {:.3}", correlation(matrices, 1, 0)));
    browser.click("#alerts a");
    browser.await_text("#moment-title", "alert raised · <b>limit: sigma");
    browser.await_text("#moment-table", "sigma before");
    assert_eq!(browser.errors(), Vec::<Value>::new());
}

#[test]
fn a_view_opens_a_recording_and_leaves_the_files_and_ports_of_its_config_alone() {
    let scratch = Scratch::new();
    let recording = scratch.path("recording");
    let live = run("run --feed stdin --http off --record", &[&recording], market("--duration 5h"))
        .events();
    let config = scratch.write(
        "live.toml",
        "history = 'live.db'\nstate = 'state'\nhttp = '0.0.0.0:1'\ntcp = '0.0.0.0:2'",
    );
    let view = Running::start(&format!(
        "view {} --config {} --http 0",
        recording.display(),
        config.display()
    ));
    assert!(pages(&view, "") == live);
    assert!(!view.log().contains("warning") && view.stop("INT").is_empty());
    assert!(!scratch.path("live.db").exists() && !scratch.path("state").exists());
    run("view", &[&scratch.path("none.csv")], "").assert_fails(1, "none.csv");
}

#[test]
fn a_paced_replay_reaches_from_at_full_speed_and_its_page_draws_the_last_bars() {
    let scratch = Scratch::new();
    let file = scratch.write("ticks.csv", market("--symbols 1 --duration 10d"));
    // At this pace the days before would take four hours.
    let words = format!("replay {} --speed 60 --from 2020-01-15T23:30Z --http 0", file.display());
    let replay = Running::start(&words);
    let browser = Browser::open(&format!("http://{}/#symbol=ALPHA", replay.http()));
    browser.await_text("#link", "replaying");
    browser.await_text("output", "2020-01-15 23:");
    browser.click("#pause");
    browser.await_text("#banner", "Paused");
    browser.click("#pause");
    let events = parsed(&replay.finish());
    assert_eq!(events[0]["time"], "2020-01-15T23:30:00Z");
    browser.await_text("#banner", "The replay has ended");
    browser.await_text("output", "2020-01-16 00:00:00");
    assert_eq!(browser.value("document.body.classList.contains('offline')"), false);
}
