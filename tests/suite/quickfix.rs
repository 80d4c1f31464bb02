//! The FIX adapter, against QuickFIX as an acceptor that validates every message.

use crate::support::command::*;
use crate::support::process::parsed;
use crate::support::quickfix::QuickFix;

const BOOK: &str = "268=4|269=0|270=99|269=0|270=98|269=1|270=101|269=1|270=103";

#[test]
fn each_version_logs_on_subscribes_and_logs_out_with_nothing_rejected() {
    for (version, password) in
        [("4.2", "|95=10|96=our-secret|"), ("4.4", "|554=our-secret|"), ("fixt1.1", "|1137=9|")]
    {
        let mut venue = QuickFix::start(version);
        let tags = "--fix-header 50=DESK --fix-header 57=PRICES --fix-logon 383=65536 --fix-request 266=Y \
            --fix-request 55=ES --fix-request H6:48=4001 --fix-request M6:48=4002 --fix-request 22=8 --fix-request 207=XCME";
        let monitor =
            venue.monitor("H6,M6", &format!("--fix-version {version} --events bar {tags}"));
        let logon = venue.expect("in", "|35=A|");
        assert!(
            [password, "|50=DESK|57=PRICES|", "|383=65536|"]
                .iter()
                .all(|field| logon.contains(field)),
            "{logon}"
        );
        for security in ["4001", "4002"] {
            let request = venue.expect("valid", &format!("|48={security}|"));
            assert!(
                ["|55=ES|", "|207=XCME|", "|266=Y|"].iter().all(|field| request.contains(field)),
                "{request}"
            );
        }
        let trade = |security, price| format!("279=0|269=2|55=ES|48={security}|270={price}|271=1");
        let late = format!("{}|277=M", trade(4001, 90));
        venue.tell(&format!("send 35=X|268=3|{}|{}|{late}", trade(4002, 200), trade(4001, 100)));
        monitor.await_metric("ticks_total", 2);
        monitor.await_metric(r#"set_aside_total{cause="sale_condition"}"#, 1);
        let bars = parsed(&monitor.stop("TERM"));
        assert_eq!(
            ["H6", "M6"].map(|symbol| number(&of_symbol(&bars, symbol)[0]["low"])),
            [100.0, 200.0]
        );
        venue.assert_ends_cleanly();
    }
}

#[test]
fn a_counterparty_with_only_quotes_gives_the_mid_of_its_best_levels_by_default() {
    let mut venue = QuickFix::start("4.4");
    let monitor = venue.monitor("EUR/USD", "--events bar");
    let together = venue.request_for("EUR/USD");
    venue.tell(&format!("send 35=Y|262={together}|281=8"));
    let [quotes, trades] = [(); 2].map(|()| venue.request_for("EUR/USD"));
    venue.tell(&format!("send 35=Y|262={trades}|281=8"));
    venue.tell(&format!("send 35=W|262={quotes}|55=EUR/USD|{BOOK}"));
    venue.tell(&format!("send 35=X|262={quotes}|268=1|279=0|269=0|270=97"));
    venue.tell(&format!("send 35=X|262={quotes}|268=1|279=2|269=1|270=101"));
    monitor.await_metric("ticks_total", 3);
    monitor.logged("EUR/USD gets no trades: unsupported type of entry");
    let bars = parsed(&monitor.stop("TERM"));
    assert_eq!([&bars[0]["low"], &bars.last().unwrap()["close"]].map(number), [100.0, 101.0]);
    venue.assert_ends_cleanly();
}

#[test]
fn a_rejection_refuses_the_symbol_of_its_request_and_no_other() {
    let mut venue = QuickFix::start("4.4");
    // No request may hold the last of these, so the engine itself rejects one.
    let monitor = venue.monitor("B,BRK.B,C,D", "--fix-request D:44=1");
    let [b, berkshire, c] = ["B", "BRK.B", "C"].map(|symbol| venue.request_for(symbol));
    venue.tell(&format!("send 35=Y|262={berkshire}|281=0|58=Unknown symbol BRK.B"));
    venue.tell(&format!("send 35=j|372=V|379={c}|380=6"));
    venue.tell(&format!("send 35=W|262={b}|55=B|{BOOK}"));
    monitor.await_state("B", "live");
    for (symbol, reason) in
        [("BRK.B", "unknown symbol (281=0)"), ("C", "not authorised"), ("D", "about tag 44")]
    {
        assert!(
            monitor.await_state(symbol, "refused")["reason"].to_string().contains(reason),
            "{symbol}"
        );
    }
}

#[test]
fn the_evenings_logout_and_a_refused_logon_end_nothing_and_raise_no_alarm() {
    let mut venue = QuickFix::start("4.4");
    let monitor = venue.monitor("A", "--events status,jump");
    venue.request_for("A");
    venue.tell(&format!("send 35=W|55=A|{BOOK}"));
    monitor.await_state("A", "live");
    venue.tell("refuse Logon attempt not within session time");
    venue.tell("logout End of day");
    venue.expect("in", "|35=5|");
    venue.expect("event", "Disconnecting");
    venue.tell("open");
    monitor.logged("not within session time");
    assert!(!monitor.get("/readyz").1.contains("feed"));
    assert_eq!(monitor.metric(r#"feed_up{feed="fix"}"#), Some(0.0));
    venue.tell("refuse");
    venue.request_for("A");
    venue.tell("send 35=W|55=A|268=2|269=0|270=109|269=1|270=111");
    monitor.await_metric("ticks_total", 2);
    assert!(!monitor.log().contains("warning: fix"), "{}", monitor.log());
    // This night was too short to end a session, so the step across it is a gap.
    let states: Vec<_> =
        parsed(&monitor.stop("TERM")).iter().map(|event| event["state"].clone()).collect();
    assert_eq!(states, ["live", "gap", "live"]);
    venue.assert_ends_cleanly();
}

#[test]
fn a_first_logon_outside_the_session_is_tried_again() {
    let mut venue = QuickFix::start("4.4");
    venue.tell("refuse Logon attempt not within session time");
    let monitor = venue.monitor("A", "");
    monitor.logged("not within session time");
    monitor.await_state("A", "waiting");
    venue.tell("refuse");
    venue.request_for("A");
}

#[test]
fn a_counterparty_of_another_version_is_named_as_a_cause() {
    let venue = QuickFix::start("4.2");
    let (code, report, _) = venue.monitor("A", "--check").wait();
    let login = report.iter().find(|line| line.contains("login")).unwrap();
    assert!(
        code == Some(1) && login.contains("FAILED") && login.contains("--fix-version"),
        "{report:?}"
    );
}
