//! The library's studies and its incremental transform.

use serde_json::{Value, json};
use wavevol::offline::*;
use wavevol::wavelet::{IncrementalModwt, Wavelet, modwt};
use wavevol::{Cancellation, Candle, Config, Error, ErrorKind, Model, Settings, Source, Symbol};

use crate::library::at;
use crate::support::command::*;
use crate::support::market::{DAY, HOUR, seconds};

fn returns() -> Vec<f64> {
    simulate(Fiegarch::default().d(0.4), &SimulateOptions::default().n(4096)).unwrap().returns
}

fn market(symbols: usize) -> MarketTicks {
    let options = MarketOptions::default().duration(seconds(14.0 * DAY)).rate(0.02);
    simulate_market(&options.symbols(symbols).correlation(0.6)).unwrap()
}

fn untimed(mut report: Value) -> Value {
    report.as_object_mut().unwrap().remove("seconds");
    report
}

#[test]
fn values_in_memory_give_what_the_commands_print_for_their_files() {
    let of = |text: &str, words: &str| run(&format!("{words} - --json"), &[], text).json();
    let text = wavevol("simulate fiegarch --d 0.4 --n 4096").text();
    for (options, flags) in [
        (FitOptions::default(), ""),
        (
            FitOptions::default().method(Method::Wwe).levels(8).leads(vec![9, 2]),
            "--method wwe --levels 8 --leads 2,9",
        ),
        (FitOptions::default().model(Model::Lmsv).free_noise(true), "--model lmsv --free-noise"),
        (FitOptions::default().model(Model::Glmsv).factors(1), "--model glmsv --factors 1"),
    ] {
        let report = fit(Source::returns(returns()), &options).unwrap();
        assert_eq!(untimed(json!(report)), untimed(of(&text, &format!("fit {flags}"))));
    }
    let analysis = analyze(Source::returns(returns()), &AnalyzeOptions::default().permutations(21));
    assert_eq!(json!(analysis.unwrap()), of(&text, "analyze --permutations 21"));

    let text =
        wavevol("simulate market --symbols 2 --duration 14d --rate 0.02 --correlation 0.6").text();
    let Ok(Analysis::Correlations(found)) =
        analyze(Source::new(market(2)), &AnalyzeOptions::default())
    else {
        panic!()
    };
    assert!((found.pairs[0].levels[5].correlation - 0.6).abs() < 0.15);
    assert_eq!(json!(found), of(&text, "analyze"));
    let chosen = Source::new(market(2)).symbol(Symbol::new("BRAVO").unwrap());
    let options = MeasureOptions::default()
        .settings(Settings::builder().bar(seconds(60.0)))
        .from(at(12.0 * DAY));
    let report = measure(chosen, &options).unwrap();
    assert_eq!(
        report.days.iter().map(|day| &day.date).collect::<Vec<_>>(),
        ["2026-01-17", "2026-01-18"]
    );
    assert_eq!(json!(report), of(&text, "measure --symbol BRAVO --bar 1m --from 2026-01-17"));

    let config = Config::new(Settings::builder().terms(["1day"]));
    let options = BacktestOptions::default().config(config).burn_in(BurnIn::Days(2));
    let report = backtest(Source::new(market(2)), &options).unwrap();
    assert_eq!(json!(report), of(&text, "backtest --terms 1day --burn-in 2d"));
    assert_eq!(report.forecasts().count(), report.terms[0].losses.n);
    assert!(report.forecasts().all(|own| own.variances.len() == report.forecast_models().len()));
}

#[test]
fn candles_in_memory_choose_the_bar_as_a_file_does() {
    let mut price = 100.0;
    let candle = |(hour, log_return): (u32, f64)| {
        let open = std::mem::replace(&mut price, 0.0);
        price = open * log_return.exp();
        let prices = [open, open.max(price), open.min(price), price];
        (
            Symbol::new("A").unwrap(),
            Candle::new(at(f64::from(hour) * HOUR), seconds(HOUR), prices, 1.0),
        )
    };
    let candles: Vec<_> = (0..2000).zip(returns()).map(candle).collect();
    let report = backtest(Source::new(candles), &BacktestOptions::default()).unwrap();
    assert_eq!(report.horizons[0].horizon, Some(seconds(5.0 * HOUR)));
}

#[test]
fn mistakes_are_errors_of_their_kind() {
    use ErrorKind::*;
    let fitted = |values: Vec<f64>, options| fit(Source::returns(values), &options).err();
    let (usual, draws) = (FitOptions::default, SimulateOptions::default());
    for (error, kind, message) in [
        (fitted(returns(), usual().levels(2)), Options, "levels: 2 is not between 3 and 40"),
        (fitted(returns(), usual().leads(vec![0])), Options, "leads: 0 is not"),
        (fitted(returns(), usual().model(Model::Blend)), Options, "a blend has no fit"),
        (fitted(returns(), usual().free_noise(true)), Options, "free_noise does not apply"),
        (fitted(returns(), usual().to(at(0.0))), Input, "need a time or date column"),
        (fitted(vec![0.1; 10], usual()), Estimation, "too few"),
        (fitted(vec![f64::NAN; 200], usual()), Estimation, "return 1 is not a finite"),
        (fit(Source::new(market(2)), &usual()).err(), Input, "choose one of the symbols"),
        (measure(Source::returns(returns()), &Default::default()).err(), Input, "holds returns"),
        (backtest(Source::new(market(1).take(0)), &Default::default()).err(), Input, "no rows"),
        (simulate(Lmsv::default().d(f64::NAN), &draws).err(), Options, "d: NaN is not"),
        (simulate(Glmsv::default().d(vec![]), &draws).err(), Options, "one frequency for each d"),
        (simulate_market(&MarketOptions::default().symbols(0)).err(), Options, "symbols: 0"),
        (IncrementalModwt::new(Wavelet::D4, 17, 128).err(), Options, "levels: 17"),
    ] {
        let error = error.expect(message);
        assert!(error.kind() == kind && error.to_string().contains(message), "{error:?}");
    }
}

#[test]
fn a_cancellation_ends_every_study_and_no_other_threads_work() {
    let endless = || simulate_market(&MarketOptions::default().symbols(1).n(usize::MAX)).unwrap();
    let studies: [&(dyn Fn() -> Result<(), Error> + Sync); 5] = [
        &|| fit(Source::returns(returns()), &FitOptions::default()).map(drop),
        &|| analyze(Source::returns([0.1, -0.3, 0.2].repeat(99)), &Default::default()).map(drop),
        &|| measure(Source::new(endless()), &Default::default()).map(drop),
        &|| backtest(Source::new(endless()), &Default::default()).map(drop),
        &|| simulate(Figarch::default(), &Default::default()).map(drop),
    ];
    let cancelled = Cancellation::new();
    cancelled.cancel();
    for study in studies {
        assert_eq!(cancelled.run(study).unwrap_err().kind(), ErrorKind::Cancelled);
    }
    assert!(studies[0]().is_ok() && Cancellation::new().run(studies[0]).is_ok());
}

#[test]
fn the_incremental_transform_equals_the_whole_one_and_forgets_a_spike() {
    let mut series = returns();
    series[100] = 1e9;
    for wavelet in [Wavelet::Haar, Wavelet::D4, Wavelet::La8, Wavelet::Mb16] {
        let whole = modwt(&series, wavelet, 5).unwrap();
        let mut transform = IncrementalModwt::new(wavelet, 5, 1024).unwrap();
        for (t, &sample) in series.iter().enumerate() {
            assert!(transform.push(f64::NAN).is_err());
            transform.push(sample).unwrap();
            let levels = transform.interior_levels();
            assert_eq!(levels, wavelet.max_level(t + 1).min(5));
            assert!(transform.variance(levels + 1).is_none());
            for level in 1..=levels {
                assert_eq!(transform.coefficients()[level - 1], whole.detail(level)[t]);
            }
        }
        assert_eq!(transform.smooth(), whole.smooth()[4095]);
        let direct = whole.detail(3)[3072..].iter().map(|own| own * own).sum::<f64>() / 1024.0;
        assert!((transform.variance(3).unwrap() / direct - 1.0).abs() < 1e-12);
    }
}
