//! `wavevol fit`, `analyze` and `study`, and the papers' methods in the monitor.

use serde_json::Value;

use crate::support::command::*;
use crate::support::{assert_between, shared};

const METHODS: [&str; 10] = [
    "fiegarch --method qmle",
    "fiegarch --method wwe",
    "fiegarch --method wwe-dwt --wavelet la8",
    "fiegarch --method fwe",
    "fiegarch --method qmle --published",
    "fiegarch --method wwe --published --wavelet haar --levels 6 --jumps threshold",
    "lmsv",
    "lmsv --method wwe --free-noise",
    "glmsv",
    "glmsv --method wwe --basis full --factors 1",
];

fn assert_near(value: &Value, truth: f64, tolerance: f64) {
    assert_between(number(value), truth - tolerance, truth + tolerance);
}

#[test]
fn estimates_do_not_depend_on_the_unit_and_forecasts_scale_with_its_square() {
    let returns = wavevol("simulate fiegarch --n 4096 --jumps").text();
    for factor in [1e-6, 1e4] {
        let scaled = edit_columns(&returns, 0..1, |_, r| r * factor);
        for method in METHODS {
            let [plain, scaled] = [&returns, &scaled].map(|text| {
                run(&format!("fit - --json --model {method}"), &[], text.clone()).json()
            });
            assert_near(&scaled["params"]["d"], number(&plain["params"]["d"]), 1e-5);
            let variance = |fit: &Value| number(&fit["forecasts"][1]["variance"]);
            assert_between(variance(&scaled) / variance(&plain) / (factor * factor), 0.999, 1.001);
            if method.starts_with("fiegarch") {
                assert_near(
                    &scaled["params"]["omega"],
                    number(&plain["params"]["omega"]) + 2.0 * f64::ln(factor),
                    1e-4,
                );
            }
        }
        let [plain, scaled] = [&returns, &scaled]
            .map(|text| run("analyze - --json --permutations 21", &[], text.clone()).json());
        assert_near(&scaled["tail"]["alpha"], number(&plain["tail"]["alpha"]), 1e-6);
        assert_near(&scaled["memory"]["wmle"], number(&plain["memory"]["wmle"]), 1e-4);
        assert_between(
            number(&scaled["wavelet_variance"][0])
                / number(&plain["wavelet_variance"][0])
                / factor.powi(4),
            0.999,
            1.001,
        );
    }
}

#[test]
fn unusable_series_and_options_get_a_clear_error() {
    let good = wavevol("simulate lmsv --n 300").text();
    for command in ["fit -", "fit - --model glmsv", "analyze -"] {
        run(command, &[], "return\n0.1\n0.2\n").assert_fails(1, "2 returns are too few");
        run(command, &[], format!("return\n{}", "0.01\n".repeat(500)))
            .assert_fails(1, "too little variation");
        run(command, &[], format!("return\n{}", "0.01\n-0.01\n".repeat(500)))
            .assert_fails(1, "too little variation");
        run(command, &[], format!("{good}NaN\n"))
            .assert_fails(1, "line 302: the return \"NaN\" is not a finite number");
        run(command, &[], format!("{good}#N/A\n"))
            .assert_fails(1, "line 302: the return \"#N/A\" is not a number");
    }
    run("fit -", &[], wavevol("simulate market --duration 4h").text()).assert_fails(1, "--symbol");
    run("fit - --method wwe --levels 12", &[], good.clone()).assert_fails(1, "allow only 6 levels");
    run("fit - --from 2020-01-01", &[], good.clone()).assert_fails(1, "need a time or date column");
    run("fit - --model lmsv --method qmle", &[], good.clone()).assert_fails(2, "does not apply");
    run("fit - --factors 2", &[], good).assert_fails(2, "--factors does not apply to fiegarch");
}

#[test]
fn prices_give_the_fit_of_their_returns_over_the_period_asked() {
    let returns: Vec<f64> = wavevol("simulate fiegarch --n 900 --omega -9")
        .text()
        .lines()
        .skip(1)
        .map(|r| r.parse().unwrap())
        .collect();
    let dates: Vec<_> =
        jiff::civil::date(2020, 1, 1).series(jiff::Span::new().days(1)).take(900).collect();
    let mut closes = String::from("date,close\n2019-12-31,1\n");
    let mut dated = String::from("date,return\n");
    let mut price = 1.0;
    for (date, r) in dates.iter().zip(returns) {
        price *= f64::exp(r);
        closes += &format!("{date},{price}\n");
        dated += &format!("{date},{r}\n");
    }
    let [a, b] = [closes, dated]
        .map(|text| run("fit - --json --from 2021-01-01 --to 2021-12-31", &[], text).json());
    assert_eq!((&a["n"], &b["n"]), (&365.into(), &365.into()));
    assert_near(&a["params"]["d"], number(&b["params"]["d"]), 1e-4);
    let ticks = wavevol("simulate market --duration 1d --rate 0.2").text();
    assert_eq!(run("fit - --json --symbol BRAVO --bar 5m", &[], ticks).json()["n"], 288);
}

#[test]
fn lmsv_is_recovered_by_each_method() {
    let returns = wavevol("simulate lmsv --d 0.35 --sigma-eps2 1 --n 65536").text();
    for method in ["fwe", "wwe", "wwe-dwt"] {
        let fit =
            run(&format!("fit - --json --model lmsv --method {method}"), &[], returns.clone())
                .json();
        assert_near(&fit["params"]["d"], 0.35, 0.05);
        assert_near(&fit["params"]["sigma"], 0.01, 0.003);
    }
}

#[test]
fn reports_hold_their_plots() {
    let returns = wavevol("simulate glmsv --n 8192").text();
    let scratch = Scratch::new();
    for (command, plots, text) in [
        ("fit -", 1, "fitted"),
        ("fit - --model glmsv --method wwe --ar 0 --ma 0", 3, "chosen basis"),
        ("analyze - --permutations 21", 3, "does not prove"),
    ] {
        run(&format!("{command} --report"), &[&scratch.path("page.html")], returns.clone()).text();
        let page = std::fs::read_to_string(scratch.path("page.html")).unwrap();
        assert!(
            page.matches("<svg").count() == plots && page.contains(text) && !page.contains("NaN"),
            "{command}"
        );
    }
}

// The bounds below are the targets, widened by the Monte Carlo error of these few replications.

#[test]
fn fiegarch_beats_the_published_table_and_the_ideal_band_shows_the_published_bias() {
    let study = Study::run("fiegarch --replications 60");
    assert_between(study.cell(0, "wwe, ours", "d"), 0.0, 0.10 * 1.2);
    assert_between(study.cell(0, "default", "d"), 0.0, 0.06 * 1.2);
    assert_between(study.cell(2, "default", "d"), 0.0, 0.021 * 1.2);
    assert_between(study.cell(2, "wwe, ours", "bias of alpha"), -0.04 - 0.036, 0.04 + 0.036);
    assert_between(
        study.cell(2, "wwe, as published", "bias of alpha"),
        -0.172 - 0.05,
        -0.172 + 0.05,
    );
    for (table, method) in
        (0..3).flat_map(|table| ["wwe, ours", "fwe, ours", "default"].map(|method| (table, method)))
    {
        assert_eq!(study.cell(table, method, "failed"), 0.0);
    }
}

#[test]
fn the_default_fit_copes_with_jumps() {
    let study = Study::run("jumps --replications 40");
    assert_between(study.cell(0, "default", "d"), 0.0, 0.065 * 1.25);
    assert_between(
        study.cell(0, "default", "forecast error"),
        0.0,
        0.5 * study.cell(0, "fwe, in the paper", "forecast error"),
    );
    assert!((0..3).all(|table| study.cell(table, "default", "failed") == 0.0));
}

#[test]
fn glmsv_recovers_one_cycle_and_two() {
    let study = Study::run("glmsv --replications 8");
    assert_between(study.cell(0, "Fourier", "d"), 0.0, 0.02 * 1.5);
    assert_between(study.cell(0, "Fourier", "frequency"), 0.0, 0.001);
    assert_between(study.cell(0, "tested packet basis", "frequency"), 0.0, 0.005);
    assert_between(study.cell(1, "default", "two factors"), 0.6, 1.0);
    assert_between(study.cell(1, "default", "frequency2"), 0.0, 0.002);
}

#[test]
fn the_tail_index_finds_stable_laws_and_the_published_law_for_larch() {
    let study = Study::run("tails --replications 16");
    for alpha in ["1", "1.5", "2"] {
        assert_between(study.cell(0, &format!("alpha = {alpha}"), "RMSE"), 0.0, 0.07 * 1.4);
        assert_between(study.cell(0, &format!("alpha = {alpha}"), "calibrated covers"), 0.75, 1.0);
    }
    for model in ["LARCH A, d = 0.1", "LARCH A, d = 0.3"] {
        assert_between(
            study.cell(1, model, "partial-sum") - study.cell(1, model, "in the paper"),
            -0.08,
            0.08,
        );
    }
}

#[test]
fn studies_follow_their_seed() {
    for name in ["far", "levels", "memory"] {
        let [a, b, c] = [5, 5, 6]
            .map(|seed| wavevol(&format!("study {name} --replications 2 --seed {seed}")).text());
        assert!(a == b && a != c && !a.contains("NaN"), "{name}");
    }
}

#[test]
fn series_from_an_independent_simulator_give_their_true_parameters() {
    let Some(folder) = shared("reference/series") else { return };
    let on =
        |name: &str, words: &str| run(&format!("{words} --json"), &[&folder.join(name)], "").json();
    for (name, d) in
        [("fiegarch_d25.csv", 0.25), ("fiegarch_d45.csv", 0.45), ("fiegarch_jumps.csv", 0.25)]
    {
        let fit = on(name, "fit");
        for (parameter, truth, tolerance) in [
            ("d", d, 0.045),
            ("alpha", 0.5, 0.1),
            ("beta", 0.5, 0.07),
            ("theta", -0.3, 0.03),
            ("gamma", 0.5, 0.06),
        ] {
            assert_near(&fit["params"][parameter], truth, tolerance);
        }
        assert_eq!(
            (&fit["converged"], fit["params"]["jump_sd"].is_null()),
            (&true.into(), !name.contains("jumps"))
        );
    }
    let fit = on("glmsv.csv", "fit --model glmsv");
    assert_eq!(fit["params"]["factors"].as_array().unwrap().len(), 1);
    assert_near(&fit["params"]["factors"][0]["d"], 0.3, 0.03);
    assert_near(&fit["params"]["factors"][0]["frequency"], 0.3, 0.001);
    assert_near(
        &on("stable_a12.csv", "analyze --raw --permutations 101")["tail"]["alpha"],
        1.2,
        0.115,
    );
    assert_near(
        &on("stable_a17.csv", "analyze --raw --permutations 101")["tail"]["alpha"],
        1.7,
        0.115,
    );
    assert_near(
        &on("larch.csv", "analyze --permutations 101")["tail"]["alpha_partial_sum"],
        1.691,
        0.08,
    );
}

#[test]
fn daily_series_give_the_published_tails_and_memory() {
    let (Some(folder), Some(table)) =
        (shared("data/daily"), shared("reference/jach_kokoszka_assets.csv"))
    else {
        return;
    };
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_path(table).unwrap().deserialize().map(Result::unwrap).collect();
    for (id, file) in [
        ("ca/us", "USDCAD.csv"),
        ("uk/us", "USDGBP.csv"),
        ("NASDAQCOMP", "NASDAQ.csv"),
        ("SP500", "SP500.csv"),
    ] {
        let row = rows.iter().find(|row| row["id"] == id).unwrap();
        let found = run(
            &format!("analyze --json --from {} --to {}", row["start"], row["end"]),
            &[&folder.join(file)],
            "",
        )
        .json();
        assert_near(
            &found["tail"]["alpha_partial_sum"],
            row["alpha_bootstrap"].parse().unwrap(),
            0.15,
        );
        assert_near(&found["memory"]["lw"], row["d_local_whittle"].parse().unwrap(), 0.05);
    }
}

#[test]
fn glmsv_finds_the_daily_cycle_of_a_real_market_unaided() {
    let Some(file) = shared("data/minute/EURUSD_2015.csv.gz") else { return };
    let is_daily = |frequency: &Value| (number(frequency) * 48.0 - 1.0).abs() < 0.01;
    let fit = run("fit --model glmsv --bar 30m --json", &[&file], "").json();
    assert!(
        fit["params"]["factors"]
            .as_array()
            .unwrap()
            .iter()
            .any(|factor| is_daily(&factor["frequency"])),
        "{fit}"
    );
    let fits = run("replay --model glmsv --bar 30m --events fit", &[&file], "").events();
    let last =
        fits.iter().rfind(|fit| fit["model"] == "glmsv").unwrap()["params"].as_object().unwrap();
    assert!(
        last.iter().any(|(name, value)| name.starts_with("frequency") && is_daily(value)),
        "{last:?}"
    );
}

#[test]
fn live_glmsv_forecasts_a_daily_cycle_far_better_than_ewma() {
    let ticks =
        wavevol("simulate market --symbols 1 --duration 150d --rate 0.02 --jumps-per-day 0").text();
    let report =
        run("backtest - --json --model glmsv --bar 30m --horizons 2h,6h", &[], ticks).json();
    for result in report["horizons"].as_array().unwrap() {
        assert_between(
            number(&result["qlike"]["glmsv"]) / number(&result["qlike"]["ewma"]),
            0.0,
            0.9,
        );
    }
}

#[test]
fn the_rolling_tail_index_sees_jumps_and_changes_no_other_event() {
    let [calm, jumpy] = [0, 30].map(|jumps| {
        let ticks = wavevol(&format!(
            "simulate market --symbols 1 --duration 6d --rate 0.2 --jumps-per-day {jumps}"
        ))
        .text();
        let mut events = replay(ticks.clone(), "--events forecast,tail_index").events();
        let last = of_type(&events, "tail_index").last().unwrap().clone();
        assert!(
            number(&last["alpha_low"]) < number(&last["alpha"])
                && number(&last["alpha"]) < number(&last["alpha_high"])
        );
        events.retain(|event| event["type"] == "forecast");
        assert!(events == replay(ticks, "--events forecast").events());
        number(&last["alpha"])
    });
    assert!(jumpy < calm - 0.3, "{jumpy} {calm}");
}
