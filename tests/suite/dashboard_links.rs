//! What the dashboard says of its feeds, its proxy and its cluster, in a real browser.

use std::io::Write;

use crate::support::browser::Browser;
use crate::support::cluster::{await_drained, ingest};
use crate::support::exchange::Exchange;
use crate::support::history::{feed, market};
use crate::support::nats::Nats;
use crate::support::process::{Running, now_millis};
use crate::support::{proxy, web};

const IS_DRAWN: &str = "document.querySelector('#forecast').dataset.drawn == 'true'";

#[test]
fn a_sender_that_hangs_with_its_socket_open_shows() {
    let monitor = Running::start("run --feed listen:0 --bar 1s --quiet");
    let mut sender = web::connect(&monitor.address("listening for ticks on "));
    let browser = Browser::open(&format!("http://{}", monitor.http()));
    let mut tick = |symbol| writeln!(sender, "{},{symbol},1,1", now_millis()).unwrap();
    ["A", "B"].into_iter().for_each(&mut tick);
    browser.await_text("#summary", "2 of 2 symbols live");
    let last_tick = browser.texts("#clock");
    browser.await_text("#banner", "No tick has come for 3");
    assert_eq!(
        (browser.texts("#summary")[0].as_str(), browser.texts("#clock")),
        ("0 of 2 symbols live", last_tick)
    );
    assert!(browser.texts("#rows .state").iter().all(|state| state.starts_with("silent 3")));
    tick("A");
    browser.await_text("#summary", "1 of 2 symbols live");
}

#[test]
fn a_venues_symbols_show_before_their_first_tick_and_a_refusal_as_text() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("kraken:BTC/USD,TYPO/USD", "");
    let mut line = exchange.subscribed();
    line.send(r#"{"error":"<b>not</b> supported","symbol":"TYPO/USD"}"#);
    let browser = Browser::open(&format!("http://{}", monitor.http()));
    browser.await_text("#banner", "TYPO/USD is refused: <b>not</b> supported");
    ["waiting", "refused"].iter().for_each(|state| browser.await_text("#rows", state));
    assert_eq!(browser.errors(), [] as [serde_json::Value; 0]);
}

#[test]
fn the_health_panel_follows_a_venues_feed() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("binance:BTCUSDT", "--bar 1s --price trade");
    let mut line = exchange.subscribed();
    line.trade(0..2000, 100.0);
    let browser = Browser::open(&format!("http://{}", monitor.http()));
    browser.await_text("#health", "feed binanceupticks2,000");
    drop(line);
    browser.await_text("#problems", "the feed binance is");
    browser.await_text("#banner", "1 of 1 symbols are stale");
    let mut line = exchange.subscribed();
    line.trade(2000..2100, 100.0);
    browser.await_text("#health", "feed binanceupticks2,100");
    browser.await_text("#health", "reconnects1");
}

#[test]
fn the_page_works_under_a_proxys_prefix_and_says_when_its_stream_is_refused() {
    let mut monitor = Running::start("run --feed stdin");
    feed(&mut monitor, &market("--duration 6h"));
    let browser = Browser::open("about:blank");
    for (symbol, second, passes_websockets, state) in
        [("BRAVO", 1, true, "connected"), ("CHARLIE", 2, false, "polling")]
    {
        let proxy = proxy::under_prefix(&monitor.http(), "/desk/vol", passes_websockets);
        browser.go_to(&format!("http://{proxy}/desk/vol/#symbol=BRAVO"));
        browser.wait_until(IS_DRAWN);
        browser.await_text("#link", state);
        if passes_websockets {
            monitor.await_metric("subscribers", 1);
            assert_eq!(browser.errors(), Vec::<serde_json::Value>::new());
        } else {
            browser.await_text("#banner", "The live stream is refused");
        }
        (0..9).for_each(|at| {
            monitor.type_in(&format!("2020-01-06T06:00:{second}{at}Z,{symbol},1,1\n"))
        });
        browser.await_text("#jumps", &format!("2020-01-06 06:00:{second}0{symbol}"));
    }
}

#[test]
fn a_clusters_page_has_the_charts_and_jumps_from_before_its_watcher_began() {
    let nats = Nats::start("");
    let _worker = Running::start(&format!("work --nats {} --partitions 2", nats.url()));
    ingest(&nats.url(), &market("--duration 12h"), "--partitions 2").text();
    await_drained(&nats.url());
    let watcher = Running::start(&format!("subscribe {} --quiet --http 0", nats.url()));
    let browser = Browser::open(&format!("http://{}/#flags=jump", watcher.http()));
    browser.await_text("#summary", "of 3 symbols");
    browser.click("#jumps a");
    browser.await_text("#moment-table", "2h");
    browser.wait_until(IS_DRAWN);
    let charts = watcher.json("/dashboard/symbol?symbol=ALPHA&span=86400000");
    assert!(charts["time"].as_array().unwrap().len() >= 720 && charts["pattern"].is_null());
    assert_eq!(browser.errors(), Vec::<serde_json::Value>::new());
}
