//! What `wavevol fit` says beyond its parameters.

use serde_json::Value;

use crate::support::command::*;
use crate::support::market::{MINUTE, SIGMA};
use crate::support::tables::Bars;
use crate::support::{assert_between, shared};

fn fit(rows: &str, options: &str) -> Value {
    run(&format!("fit - --json {options}"), &[], rows).json()
}

fn p_value(report: &Value, test: &str) -> f64 {
    number(&report["residuals"][test]["p_value"])
}

#[test]
fn the_true_model_passes_its_tests_and_has_the_higher_likelihood() {
    let returns = wavevol("simulate fiegarch --n 8192 --seed 3").text();
    let [right, wrong] = ["fiegarch", "lmsv"].map(|own| fit(&returns, &format!("--model {own}")));
    for test in ["ljung_box", "ljung_box_squares", "sign_bias", "jarque_bera"] {
        assert_between(p_value(&right, test), 0.005, 1.0);
    }
    assert_between(number(&right["residuals"]["mean_square"]), 0.95, 1.05);
    assert!(right["warnings"][0].is_null() && right["stationary"] == true, "{right}");
    // LMSV has no leverage.
    assert!(p_value(&wrong, "sign_bias") < 1e-4, "{wrong}");
    assert!(number(&right["log_likelihood"]) > number(&wrong["log_likelihood"]) + 100.0);
}

#[test]
fn a_memory_above_a_half_is_explained() {
    let returns = wavevol("simulate fiegarch --n 8192 --d 0.7 --beta 0.1 --gamma 0.2").text();
    let text = run("fit - --model fiegarch", &[], returns).text();
    assert!(text.contains("not stationary") && text.contains("half-life"), "{text}");
}

#[test]
fn a_daily_pattern_is_named_and_can_be_divided_out() {
    let bars = Bars::walk(20 * 1440, MINUTE, SIGMA);
    let (mut price, mut rows) = (100.0, String::from("time,close\n"));
    for (bar, line) in bars.0.iter().zip(bars.csv().lines().skip(1)) {
        let is_busy = (8.0..12.0).contains(&(bar.time / 3600.0 % 24.0));
        price *= (bar.prices[3] / bar.prices[0]).powf(if is_busy { 3.0 } else { 1.0 });
        rows += &format!("{},{price}\n", &line[..line.find(',').unwrap()]);
    }
    let advises = |report: &Value| report["warnings"].to_string().contains("--divide-pattern");
    let whole = fit(&rows, "--model fiegarch");
    assert!(advises(&whole));
    assert!(!advises(&fit(&bars.csv(), "--model fiegarch")));
    let divided = fit(&rows, "--model fiegarch --divide-pattern");
    assert!(!advises(&divided) && divided["pattern_divided"] == true, "{divided}");
    assert!(number(&divided["log_likelihood"]) > number(&whole["log_likelihood"]));
    assert_between(number(&divided["residuals"]["kurtosis"]), 2.8, 3.4);
    run("fit - --model lmsv --divide-pattern", &[], wavevol("simulate lmsv").text())
        .assert_fails(1, "has no time of day");
}

#[test]
fn a_parameter_on_its_bound_is_named() {
    let Some(folder) = shared("data/daily") else { return };
    for (file, options, name) in
        [("SP500.csv", "--method wwe", "gamma"), ("USDJPY.csv", "", "beta")]
    {
        let words = format!("fit --model fiegarch {options}");
        let outcome = run(&words, &[&folder.join(file)], "");
        let said = outcome.text() + &outcome.stderr;
        assert!(said.contains(&format!("{name} is on its bound")), "{said}");
        let report = run(&words, &[&folder.join(file), &"--json"], "").json();
        assert!(report["on_bound"].as_array().unwrap().contains(&name.into()), "{report}");
    }
}
