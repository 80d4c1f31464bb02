//! The dashboard, in a real browser.

use crate::support::browser::Browser;
use crate::support::command::*;
use crate::support::nats::free_port;
use crate::support::process::Running;

const MARKUP: &str = "<img src=x onerror=alert(1)>";
const ROWS: &str = "document.querySelectorAll('#rows .row').length";

#[test]
fn the_page_fills_shows_a_jump_draws_its_charts_and_recovers_from_a_restart() {
    let words = format!("run --feed stdin --http {}", free_port());
    let ticks =
        wavevol("simulate market --duration 1d --rate 0.2 --jumps-per-day 0 --start 2020-01-06")
            .text()
            .replace("ALPHA", MARKUP);
    let mut monitor = Running::start(&words);
    monitor.type_in(&ticks);
    let browser = Browser::open(&format!("http://{}", monitor.http()));
    browser.wait_until(&format!(
        "{ROWS} == 3 && document.querySelector('#clock').textContent >= '2020-01-06 23:59'"
    ));
    assert_eq!(browser.texts("#rows .name"), [MARKUP, "BRAVO", "CHARLIE"]);
    browser.click("[data-key=symbol]");
    assert_eq!(browser.texts("#rows .name"), ["CHARLIE", "BRAVO", MARKUP]);
    browser.type_in("#filter", "img");
    assert_eq!(browser.texts("#rows .name"), [MARKUP]);

    (0..9)
        .for_each(|second| monitor.type_in(&format!("2020-01-07T00:00:0{second}Z,{MARKUP},1,1\n")));
    browser.wait_until("document.querySelector('#jumps').textContent.includes('confirmed')");
    browser.wait_until("document.querySelector('#jumps').textContent.includes('burst')");
    browser.click("#rows .row");
    browser.wait_until("document.querySelectorAll('canvas[data-drawn=true]').length == 7");
    let colours = "c => new Set(new Uint32Array(c.getContext('2d').getImageData(0, 0, c.width, c.height).data.buffer)).size";
    assert_eq!(
        browser.value(&format!(
            "[...document.querySelectorAll('canvas')].map({colours}).every(count => count > 20)"
        )),
        true
    );
    assert_eq!(
        (browser.texts("h1"), browser.value("document.querySelectorAll('main img').length")),
        (vec![MARKUP.to_owned()], 0.into())
    );
    assert_eq!(browser.value("performance.getEntriesByType('resource').every(each => each.name.startsWith(location.origin))"), true);

    let light = browser.value("getComputedStyle(document.body).backgroundColor");
    browser.become_phone_in_the_dark();
    assert_ne!(browser.value("getComputedStyle(document.body).backgroundColor"), light);
    assert_eq!(browser.value("document.documentElement.scrollWidth"), 375);
    browser.click(".title a");
    browser.wait_until(&format!("!document.querySelector('#overview').hidden && {ROWS} == 1"));
    assert_eq!(browser.value("document.documentElement.scrollWidth"), 375);
    assert_eq!(browser.errors(), Vec::<serde_json::Value>::new());

    monitor.stop("TERM");
    browser.wait_until("document.querySelector('#banner').textContent.includes('stale')");
    let mut monitor = Running::start(&words);
    monitor.type_in("1700000000,img again,1,1\n");
    browser.wait_until("document.querySelector('#banner').hidden && document.querySelector('#rows .name')?.textContent == 'img again'");
    browser.wait_until("document.querySelector('#jumps').textContent == ''");
    // The browser itself notes each connection that was refused.
    assert!(browser.errors().iter().all(|error| error["source"] == "network"));
}

#[test]
fn two_thousand_symbols_take_only_the_rows_in_sight_and_a_token_is_asked_for() {
    let mut monitor = Running::with_env("run --feed stdin", &[("WAVEVOL_TOKEN", "our-secret")]);
    monitor.type_in(
        &(0..2000).map(|number| format!("1700000000,S{number:04},1,1\n")).collect::<String>(),
    );
    let browser = Browser::open(&format!("http://{}", monitor.http()));
    browser.wait_until("!document.querySelector('#login').hidden");
    browser.type_in("#token", "our-secret\n");
    browser.wait_until("document.querySelector('#summary').textContent.includes('of 2,000')");
    browser.wait_until(
        "(scrollTo(0, 1e6), document.querySelector('#rows').textContent.includes('S1999'))",
    );
    assert!(number(&browser.value(ROWS)) < 60.0);
}
