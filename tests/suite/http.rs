//! The REST routes, the metrics, and who may reach them.

use std::io::{Read, Write};
use std::net::TcpListener;

use serde_json::json;
use wavevol::Subscription;

use crate::support::command::*;
use crate::support::process::{Running, eventually};
use crate::support::web;

#[test]
fn the_routes_give_the_latest_events_and_promtool_accepts_the_metrics_and_the_rules() {
    let mut monitor = Running::start("run --feed stdin --metric-symbols 2");
    assert_eq!((monitor.get("/healthz").0, monitor.get("/readyz").0), (200, 503));
    let ticks =
        wavevol("simulate market --duration 12h --rate 0.5 --jumps-per-day 40 --start 2020-01-06")
            .text();
    monitor.type_in(&ticks.replace("ALPHA", "\"A\"\"}\\ <b>\"").replace("BRAVO", "BTC/USD"));
    monitor.type_in("2020-01-06T12:00:00Z,BTC/USD,-1,1\n");
    monitor.await_metric("rejected_total{cause=\"non_positive_price\"}", 1);
    assert_eq!(monitor.get("/readyz").0, 200);
    let expected = json!({"symbol": "BTC/USD", "state": "live", "ticks": ticks.matches("BRAVO").count(), "rejected": 1});
    assert_eq!(monitor.json("/v1/symbols")[1], expected);
    eventually("the last bar", || {
        (monitor.json("/v1/forecasts")[1]["time"] == "2020-01-06T12:00:00Z").then_some(())
    });
    for path in ["BTC/USD", "BTC%2FUSD"] {
        assert_eq!(
            monitor.json(&format!("/v1/forecasts/{path}")),
            monitor.json("/v1/forecasts")[1]
        );
    }
    assert_eq!(monitor.get("/v1/forecasts/NONE").0, 404);
    for (kind, least) in [("jump", 11), ("burst", 2)] {
        let flags = monitor.json(&format!("/v1/{kind}s?symbol=CHARLIE"));
        let flags = flags.as_array().unwrap();
        assert!(flags.len() >= least);
        assert!(flags.iter().all(|flag| flag["symbol"] == "CHARLIE" && flag["type"] == kind));
    }

    let metrics = monitor.get("/metrics").1;
    assert!(
        metrics.matches("wavevol_volatility{").count() == 6
            && metrics.contains(r#"symbol="A\"}\\ <b>""#)
    );
    web::assert_serves_alerts(&metrics, "wavevol");
}

#[test]
fn what_cleaning_sets_aside_is_counted_apart_from_rejections() {
    let mut monitor = Running::start("run --feed stdin");
    monitor.type_in("time,symbol,price,conditions\n1700000000,A,1,@\n1700000001,A,2,I\n");
    monitor.await_metric("set_aside_total{cause=\"sale_condition\"}", 1);
    assert_eq!(monitor.metric("rejected_total{cause=\"sale_condition\"}"), None);
    let health = monitor.json("/dashboard/health");
    assert!(health["cleaned"] == 1 && health["rejected"] == 0, "{health}");
}

#[test]
fn other_sites_pages_cannot_read_a_local_monitor() {
    let monitor = Running::start("run --feed stdin --allow-host desk.example");
    let status = |header: &str| web::get(&monitor.http(), "/v1/symbols", &[header]).0;
    assert!(monitor.http().starts_with("127.0.0.1:"));
    assert_eq!(
        ["Host: localhost:1", "Host: desk.example", &format!("Origin: http://{}", monitor.http())]
            .map(status),
        [200; 3]
    );
    assert_eq!(
        [
            "Host: other.example",
            "Origin: http://other.example",
            "Origin: null",
            "Origin: http://localhost:1"
        ]
        .map(status),
        [403; 4]
    );
    assert_eq!(web::get(&monitor.http(), "/v1/stream", &["Origin: http://other.example"]).0, 403);
}

#[test]
fn a_token_guards_every_port() {
    let monitor =
        Running::with_env("run --feed listen:0 --tcp 0", &[("WAVEVOL_TOKEN", "our-secret")]);
    let status = |path, token: &str| {
        web::get(&monitor.http(), path, &[&format!("Authorization: Bearer {token}")]).0
    };
    for path in ["/v1/symbols", "/v1/stream", "/metrics", "/dashboard/overview"] {
        assert_eq!(["x", "our-secre", "our-secret2"].map(|token| status(path, token)), [401; 3]);
    }
    assert_eq!([status("/v1/symbols", "our-secret"), status("/healthz", "x")], [200; 2]);
    for (greeting, symbol) in [("", "STRANGER"), ("token our-secret\n", "FRIEND")] {
        web::connect(&monitor.address("listening for ticks on "))
            .write_all(format!("{greeting}1700000000,{symbol},1,1\n").as_bytes())
            .unwrap();
    }
    monitor.logged("dropped the sender");
    let first =
        |token| Subscription::new().token(token).connect(monitor.tcp()).unwrap().next().unwrap();
    assert!(first("wrong").unwrap_err().to_string().contains("token"));
    assert_eq!(first("our-secret").unwrap().symbol.as_str(), "FRIEND");
    assert!(!monitor.log().contains("our-secret"));
}

#[test]
fn a_port_in_use_or_beyond_loopback_is_a_clear_error() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    for flag in ["--http", "--http off --tcp"] {
        wavevol(&format!("run --feed stdin {flag} {address}"))
            .assert_fails(1, &format!("cannot listen on {address}"));
        wavevol(&format!("run --feed stdin {flag} 0.0.0.0:0")).assert_fails(1, "WAVEVOL_TOKEN");
    }
}

#[test]
fn clients_requests_and_idle_handshakes_are_capped() {
    let monitor = Running::start("run --feed stdin --tcp 0 --max-clients 2");
    let mut idle = web::connect(&monitor.http());
    let mut talker = web::connect(&monitor.tcp());
    let _second = web::connect(&monitor.tcp());
    monitor.await_metric("subscribers", 2);
    let refusal = Subscription::new().connect(monitor.tcp()).unwrap().next().unwrap().unwrap_err();
    assert!(refusal.to_string().contains("--max-clients"), "{refusal}");
    // A string that claims 4 GB. The monitor hangs up, so the write may fail.
    let _ = talker.write_all(&[&b"\x81\xdb\xff\xff\xff\xff"[..], &vec![b'x'; 1 << 20]].concat());
    eventually("the hang-up", || (monitor.metric("subscribers") == Some(1.0)).then_some(()));
    idle.write_all(b"GET / HT").unwrap();
    assert!(idle.read_to_end(&mut Vec::new()).is_ok());
}
