//! `--config` and `--calendar`.

use crate::support::command::*;

fn market() -> String {
    wavevol("simulate market --symbols 2 --duration 8h --rate 0.3 --jumps-per-day 30").text()
}

#[test]
fn keys_equal_flags_and_flags_win() {
    let market = market();
    let scratch = Scratch::new();
    let text = "bar = \"5m\"\nhorizons = [\"10m\", \"1h\"]\njump_threshold = 5\nevents = \"forecast,bar\"\n[symbols.BRAVO]\nbar = \"10m\"\n";
    let config = scratch.write("config.toml", text);
    let flags = "--bar 2m --horizons 10m,1h --jump-threshold 5 --events forecast,bar";
    assert_eq!(
        run("replay - --bar 2m --config", &[&config], market.clone()).text(),
        replay(market.clone(), flags).text()
    );
    let events = run("replay - --config", &[&config], market).events();
    let bars =
        |symbol: &str| of_type(&events, "bar").filter(|event| event["symbol"] == symbol).count();
    assert_eq!((bars("ALPHA"), bars("BRAVO")), (96, 48));
}

#[test]
fn the_jump_threshold_can_differ_by_symbol() {
    let scratch = Scratch::new();
    let config = scratch.write("config.toml", "[symbols.ALPHA]\njump-threshold = 50\n");
    let [usual, own] = [
        replay(market(), "--events jump"),
        run("replay - --events jump --config", &[&config], market()),
    ];
    let mut expected = usual.events();
    assert!(expected.iter().any(|event| event["symbol"] == "ALPHA"));
    expected.retain(|event| event["symbol"] == "BRAVO");
    assert!(!expected.is_empty() && own.events() == expected);
}

#[test]
fn mistakes_name_the_line_and_the_fix() {
    let scratch = Scratch::new();
    for (text, message) in [
        (
            "bar = \"1m\"\nhorizon = \"5m\"\n",
            "line 2: unknown key \"horizon\"; did you mean \"horizons\"?",
        ),
        ("[symbols.A]\nworkers = 2\n", "line 2: workers cannot differ by symbol"),
        ("\nbar = 60\n", "line 2: bar: invalid value '60'"),
        ("[symbols.A]\nhorizons = \"90s\"\n", "symbol A: horizons: 90s is not a multiple"),
        ("bar = \n", "line 1"),
        ("calendar = \"absent.csv\"\n", "absent.csv: No such file"),
    ] {
        let config = scratch.write("config.toml", text);
        run("replay - --config", &[&config], "time,price\n1700000000,5\n").assert_fails(1, message);
    }
}

#[test]
fn a_calendar_raises_the_forecasts_of_its_symbols_alone() {
    let scratch = Scratch::new();
    let calendar =
        scratch.write("news.csv", "\u{feff}Time;Symbol;Kind\r\n2026-01-05 06:00;ALPHA;rates\r\n");
    let before_release = |outcome: Outcome| -> Vec<f64> {
        outcome
            .events()
            .iter()
            .filter(|event| event["time"] == "2026-01-05T06:00:00Z")
            .map(|event| variances(event)[0])
            .collect()
    };
    let plain = before_release(replay(market(), "--events forecast"));
    let told = before_release(run("replay - --events forecast --calendar", &[&calendar], market()));
    let mut ratios = [told[0] / plain[0], told[1] / plain[1]];
    ratios.sort_by(f64::total_cmp);
    assert!(ratios[0] == 1.0 && ratios[1] > 2.5, "{ratios:?}");

    let broken = scratch.write("broken.csv", "time,symbol,kind\n\nsoon,*,rates\n");
    run("replay - --calendar", &[&broken], market())
        .assert_fails(1, "broken.csv, line 3: the time \"soon\"");
}
