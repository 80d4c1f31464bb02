//! The dashboard, in a real browser.

use crate::support::browser::Browser;
use crate::support::command::*;
use crate::support::history::{await_commit, feed, market};
use crate::support::nats::free_port;
use crate::support::process::{Running, eventually};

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
    browser.wait_until("document.querySelector('#jumps').textContent.includes('%jump')");
    browser.wait_until("document.querySelector('#jumps').textContent.includes('burst')");
    browser.click("#rows .row");
    browser.wait_until("document.querySelectorAll('canvas[data-drawn=true]').length == 8");
    let colours = "c => new Set(new Uint32Array(c.getContext('2d').getImageData(0, 0, c.width, c.height).data.buffer)).size";
    assert_eq!(
        browser.value(&format!(
            "[...document.querySelectorAll('#symbol canvas')].map({colours}).every(count => count > 20)"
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
    browser.click("#back");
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
    for (token, refusal) in
        [("“our-secret”", "curly quotes"), ("our", "does not accept"), ("our-secret ", "")]
    {
        browser.value("document.querySelector('#token').value = ''");
        browser.type_in("#token", &format!("{token}\n"));
        browser.await_text("#refusal", refusal);
    }
    let subscribers = || monitor.json("/dashboard/health?token=our-secret")["subscribers"].take();
    eventually("the stream", || (subscribers() == 1).then_some(()));
    browser.wait_until("document.querySelector('#summary').textContent.includes('of 2,000')");
    browser.wait_until(
        "(scrollTo(0, 1e6), document.querySelector('#rows').textContent.includes('S1999'))",
    );
    assert!(number(&browser.value(ROWS)) < 60.0);
}

#[test]
fn a_restart_with_state_keeps_the_charts_and_the_jumps() {
    let scratch = Scratch::new();
    let words =
        format!("run --feed stdin --http {} --state {}", free_port(), scratch.path("").display());
    let mut monitor = Running::start(&words);
    // It ends early in a minute, so that the clock closes no further bar before the stop.
    feed(&mut monitor, &market("--duration 86355s"));
    await_commit(&monitor);
    let charts = |monitor: &Running| {
        let mut charts = monitor.json("/dashboard/symbol?symbol=BRAVO&span=86400000");
        ["time", "price", "volatilities", "memory"].map(|key| charts[key].take())
    };
    let before = charts(&monitor);
    let browser = Browser::open(&format!("http://{}/#symbol=BRAVO&flags=jump", monitor.http()));
    browser.await_text("output", "2020-01-06 23:59");
    browser.await_text("#jumps", "jump");
    let (values, jumps) = (browser.texts("output"), browser.texts("#jumps li"));
    assert!(before[0].as_array().unwrap().len() > 1400 && jumps.len() == 15);
    for _ in 0..2 {
        monitor.stop("TERM");
        browser.await_text("#link", "offline");
        monitor = Running::start(&words);
        monitor.await_readiness("3 of 3 symbols are stale");
        browser.reload();
        browser.await_text("#summary", "0 of 3 symbols live");
        browser.await_text("output", &values[1]);
        browser.await_text("#jumps", &jumps[0]);
        assert!(charts(&monitor) == before && browser.texts("#jumps li") == jumps);
        assert!(!browser.texts("#problems")[0].contains("warming"));
    }
}

#[test]
fn the_table_keeps_the_users_place_and_is_legible_at_every_width() {
    let mut monitor = Running::start("run --feed stdin --jump-ceiling 1% --quiet");
    let prices = |second: i64, price: fn(i64) -> i64| -> String {
        (0..300)
            .map(|at| format!("{},BTC/USD-{at:03},{},1\n", 1_700_000_000 + second, price(at)))
            .collect()
    };
    [0, 60, 120].into_iter().for_each(|second| feed(&mut monitor, &prices(second, |at| 1000 + at)));
    let browser = Browser::open(&format!("http://{}", monitor.http()));
    browser.click("[data-key=price]");
    browser.type_in("#filter", "USD-1");
    browser.await_text("#rows .name", "BTC/USD-199\nBTC/USD-198");

    // The order turns over while the pointer is on the first row.
    browser.point("#rows .row", 0.1, &[]);
    [121, 122, 123, 125, 180, 240]
        .into_iter()
        .for_each(|second| feed(&mut monitor, &prices(second, |at| 9000 - at)));
    browser.await_text("#rows .row", "8,801.0");
    assert_eq!(browser.texts("#rows .name")[0], "BTC/USD-199");
    browser.point("header", 0.5, &[]);
    browser.wait_until("document.querySelector('#rows .name').textContent == 'BTC/USD-100'");

    browser.value("document.querySelector('#rows .row').focus()");
    for row in 101..140 {
        browser.press("\u{e004}");
        assert_eq!(browser.value("document.activeElement.title"), format!("BTC/USD-{row}"));
    }
    browser.wait_until("scrollY > 500 && sessionStorage.scroll == scrollY");
    let is_in_place = format!("scrollY == {} && {ROWS} > 0", browser.value("scrollY"));
    browser.press("\u{e007}");
    browser.await_text("h1", "BTC/USD-139");
    browser.value("history.back()");
    browser.wait_until(&is_in_place);
    browser.reload();
    browser.wait_until(&is_in_place);
    assert_eq!(browser.value("[document.querySelector('#filter').value, document.querySelector('[aria-sort]').dataset.key]"), serde_json::json!(["USD-1", "price"]));

    for width in [1440, 1280, 1200, 1120, 800, 375] {
        browser.set_width(width);
        browser.wait_until(&format!("innerWidth == {width} && {ROWS} > 0"));
        let cut = "[...document.querySelectorAll('.row > *')].filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.textContent)";
        assert_eq!(browser.value(cut), serde_json::json!([]), "{width}");
        let last_flag =
            browser.value("document.querySelector('#rows .row').lastChild.checkVisibility()");
        let flags_top =
            browser.value("scrollY + document.querySelector('#jumps').getBoundingClientRect().top");
        assert!(last_flag == true && number(&flags_top) < 300.0, "{width}: {flags_top}");
    }
    assert!(browser.texts("#rows .state")[0].starts_with("warming"));
    for is_dark in [false, true] {
        if is_dark {
            browser.become_phone_in_the_dark();
        }
        for tone in ["good", "warn", "bad", "quiet"] {
            let contrast = number(&browser.value(&CONTRAST.replace("TONE", tone)));
            assert!(contrast >= 4.5, "{tone}: {contrast}");
        }
    }
}

/// WCAG's ratio of a pill's text to its own background, as drawn on a card.
const CONTRAST: &str = "(() => {
    const pill = document.querySelector('#link');
    pill.className = 'pill TONE';
    const [{color, backgroundColor}, card] = [pill, pill.parentElement].map(e => getComputedStyle(e));
    const pen = document.createElement('canvas').getContext('2d');
    const luminance = fills => {
        fills.forEach(fill => { pen.fillStyle = fill; pen.fillRect(0, 0, 1, 1); });
        const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map(v => (v /= 255) <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4);
        return 0.05 + 0.2126 * r + 0.7152 * g + 0.0722 * b;
    };
    const ratio = luminance([card.backgroundColor, backgroundColor]) / luminance([color]);
    return Math.max(ratio, 1 / ratio);
})()";
