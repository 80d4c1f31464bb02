//! Forecasts of a walk whose variance is known.

use wavevol::{Candle, Model, Payload, Settings, Tick};

use crate::support::market::{DAY, Desk, HOUR, MINUTE, SIGMA, at, seconds};
use crate::support::{assert_between, median};

fn assert_all_sane(desk: &Desk) {
    assert!(!desk.forecasts().is_empty());
    for (time, forecast) in desk.forecasts() {
        let mut shorter = 0.0;
        for h in forecast.horizons() {
            let is_ordered = shorter < h.variance
                && h.variance_q05 <= h.variance
                && h.variance <= h.variance_q95;
            assert!(
                is_ordered && h.variance_q95.is_finite() && h.value_at_risk_99 > 0.0,
                "{time}: {h:?}"
            );
            shorter = h.variance;
        }
    }
}

#[test]
fn every_model_finds_the_true_variance_at_any_price() {
    for (&model, price) in Model::ALL.iter().zip([0.000_006, 60_000.0, 1.17].into_iter().cycle()) {
        let mut desk = Desk::new(Settings::builder().model(model));
        desk.price = price;
        desk.walk(2.0 * DAY);
        (0..3).for_each(|horizon| assert_between(desk.relative(horizon), 0.8, 1.25));
        let forecast = desk.latest();
        let year = 365.25 * DAY;
        assert_eq!(forecast.year_seconds, year);
        assert_between(
            forecast.horizons()[2].volatility / (SIGMA * (year / MINUTE).sqrt()),
            0.89,
            1.12,
        );
        assert_all_sane(&desk);
    }
}

#[test]
fn one_second_and_daily_bars_find_it_too() {
    for (bar, spacing, duration) in
        [(1.0, 0.1, 2.0 * HOUR), (1.0, 7.0, DAY), (DAY, HOUR, 900.0 * DAY)]
    {
        let mut desk = Desk::new(Settings::builder().bar(seconds(bar)));
        desk.spacing = spacing;
        desk.walk(duration);
        assert_between(desk.relative(2), 0.75, 1.35);
        assert_all_sane(&desk);
    }
}

#[test]
fn forecasts_begin_with_the_first_bar_and_say_when_they_are_ready() {
    let mut desk = Desk::new(Settings::builder());
    desk.walk(3.0 * HOUR);
    let forecasts = desk.forecasts();
    let closes: Vec<_> = (1..=180).map(|bar| at(f64::from(bar) * MINUTE)).collect();
    assert_eq!(forecasts.iter().map(|entry| entry.0).collect::<Vec<_>>(), closes);
    assert!(!forecasts[0].1.ready && forecasts[179].1.ready);
    assert_between(forecasts[20].1.horizons()[0].variance / (5.0 * SIGMA * SIGMA), 0.5, 2.0);
    assert!(
        desk.events
            .windows(2)
            .all(|pair| pair[0].seq < pair[1].seq && pair[0].time <= pair[1].time)
    );
}

#[test]
fn a_constant_price_gives_finite_forecasts_and_estimation_recovers() {
    let mut desk = Desk::new(Settings::builder());
    desk.sigma = 0.0;
    desk.price = 1.0;
    desk.walk(3.0 * HOUR);
    assert!(!desk.latest().ready);
    desk.price = 1.0001;
    desk.walk(20.0 * DAY);
    assert!(desk.flags().is_empty());
    desk.sigma = SIGMA;
    desk.walk(0.5 * DAY);
    assert_between(desk.relative(0), 0.6, 1.6);
    assert!(desk.fits().iter().rev().take(2).all(|(_, fit)| fit.converged));
    assert_all_sane(&desk);
}

#[test]
fn a_failed_fit_says_so_and_keeps_the_last_good_parameters() {
    let mut desk = Desk::new(Settings::builder().bar(seconds(DAY)).window(512));
    desk.spacing = DAY;
    desk.walk(1000.0 * DAY);
    // Every bar alike leaves nothing to estimate.
    for day in 0..6000 {
        desk.print(DAY, desk.price * if day % 2 == 0 { 1.0 } else { 1.02 });
    }
    for model in [Model::Fiegarch, Model::Lmsv] {
        let fits: Vec<_> =
            desk.fits().into_iter().map(|entry| entry.1).filter(|fit| fit.model == model).collect();
        let last_good = fits.iter().rfind(|fit| fit.converged).unwrap();
        assert!(!fits[fits.len() - 1].converged);
        assert_eq!(fits[fits.len() - 1].parameters(), last_good.parameters());
    }
    assert_all_sane(&desk);
}

#[test]
fn a_crash_or_a_bad_candle_does_not_spoil_the_next_day() {
    for recovers in [false, true] {
        let mut desk = Desk::new(Settings::builder());
        for minute in 0..6 * 1440 {
            desk.price *= (SIGMA * desk.normal()).exp()
                * if minute == 5 * 1440 && !recovers { 0.6 } else { 1.0 };
            let close = desk.price * if minute == 5 * 1440 && recovers { 0.6 } else { 1.0 };
            let candle =
                Candle::new(at(f64::from(minute) * MINUTE), seconds(MINUTE), [close; 4], 1.0);
            desk.monitor.handle_candle(candle, |event| desk.events.push(event)).unwrap();
        }
        assert_between(desk.relative(2), 0.6, 1.6);
    }
}

#[test]
fn prices_at_the_limits_give_no_infinity() {
    let mut desk = Desk::warm();
    for price in [1e-100, 1e100, 1e-100, 1.0, 1e100] {
        (0..200).for_each(|_| desk.print(2.0, price));
    }
    desk.walk(DAY);
    assert_all_sane(&desk);
}

#[test]
fn the_opening_burst_stays_in_its_slot_when_the_clocks_change() {
    // New York's clocks went forward on day 34, Sunday 9 March 2025.
    let opening = |day: u32| f64::from(day) * DAY + if day < 34 { 14.5 } else { 13.5 } * HOUR;
    let mut desk = Desk::new(Settings::builder().market_tz("America/New_York"));
    desk.spacing = 10.0;
    for day in 0..35 {
        desk.walk(opening(day) - desk.now);
        desk.sigma = 4.0 * SIGMA;
        desk.walk(30.0 * MINUTE);
        desk.sigma = SIGMA;
    }
    desk.walk(opening(35) - HOUR - desk.now);
    assert_between(desk.relative(1), 0.6, 1.6);
    desk.walk(HOUR);
    assert_between(desk.relative(1), 16.0 / 1.5, 16.0 * 1.5);
}

#[test]
fn forecasts_rise_before_news_by_what_its_kind_has_shown() {
    // Five hours apart, so that the daily pattern cannot learn them.
    let time = |release: u32| f64::from(release + 1) * 5.0 * HOUR;
    let kind = |release: u32| ["rates", "speech"][release as usize % 2];
    let settings = (0..40)
        .fold(Settings::builder(), |settings, r| settings.release(at(time(r)), None, kind(r)));
    let other = wavevol::Symbol::new("OTHER").ok();
    let mut desk = Desk::new(settings.release(at(time(40)), other, "rates"));
    let mut before = Vec::new();
    for release in 0..=40 {
        desk.walk(time(release) - desk.now);
        before.push(desk.relative(0));
        desk.sigma = if kind(release) == "rates" { 5.0 * SIGMA } else { SIGMA };
        desk.walk(5.0 * MINUTE);
        desk.sigma = SIGMA;
    }
    assert_between(before[0], 2.0, 7.0);
    assert_between(before[38], 16.0, 36.0);
    assert_between(before[39], 0.7, 1.7);
    assert_between(before[40], 0.7, 1.4);
}

/// Turns a day of the walk into one-minute candles for the desk's own monitor.
fn warm_on_candles(desk: &mut Desk, days: u32, sigma_at: impl Fn(f64) -> f64) {
    for _ in 0..days * 1440 {
        let step = sigma_at(desk.now % DAY) * (desk.spacing / MINUTE).sqrt();
        let mut prices = Vec::new();
        for _ in 0..(MINUTE / desk.spacing) as usize {
            desk.price *= (step * desk.normal()).exp();
            prices.push(desk.price);
        }
        let (high, low) = (
            prices.iter().copied().fold(0.0, f64::max),
            prices.iter().copied().fold(f64::MAX, f64::min),
        );
        let candle = Candle::new(
            at(desk.now),
            seconds(MINUTE),
            [prices[0], high, low, desk.price],
            prices.len() as f64,
        );
        desk.monitor.handle_candle(candle, |event| desk.events.push(event)).unwrap();
        desk.now += MINUTE;
    }
}

#[test]
fn ticks_carry_on_from_candles_without_a_step_in_level() {
    let mut desk = Desk::new(Settings::builder());
    warm_on_candles(&mut desk, 3, |_| SIGMA);
    let mean_measure = |desk: &mut Desk| {
        let bars = desk.events.drain(..).filter_map(|event| {
            if let Payload::Bar(bar) = event.payload { Some(bar.variance) } else { None }
        });
        let bars: Vec<f64> = bars.collect();
        bars.iter().sum::<f64>() / bars.len() as f64
    };
    let on_candles = mean_measure(&mut desk);
    desk.walk(10.0 * HOUR);
    let forecasts = desk
        .forecasts()
        .iter()
        .map(|(_, f)| f.horizons()[1].variance / (30.0 * SIGMA * SIGMA))
        .collect();
    assert_between(median(forecasts), 0.88, 1.12);
    assert_between(mean_measure(&mut desk) / on_candles, 0.92, 1.08);
}

#[test]
fn short_bars_take_their_level_and_pattern_from_minute_candles() {
    let mut desk = Desk::new(
        Settings::builder().bar(seconds(1.0)).horizons([seconds(10.0), seconds(2.0 * HOUR)]),
    );
    warm_on_candles(&mut desk, 10, |time| {
        if (HOUR..2.0 * HOUR).contains(&time) { 3.0 * SIGMA } else { SIGMA }
    });
    assert!(desk.events.is_empty());
    desk.spacing = 0.25;
    desk.walk(2.0);
    assert!(desk.latest().ready);
    assert_between(desk.relative(0), 0.6, 1.6);
    // The busy hour lies within the long horizon: (1 + 9) / 2, shrunk towards 1 after so few days.
    assert_between(desk.relative(1), 2.5, 5.5);
}

#[test]
fn short_bars_follow_the_mid_and_ignore_the_bounce_of_trades() {
    let mut desk = Desk::new(Settings::builder().bar(seconds(1.0)));
    for tick in 0..20_000 {
        desk.price *= (SIGMA * (0.25 / MINUTE).sqrt() * desk.normal()).exp();
        let time = at(f64::from(tick) * 0.25);
        let bid = desk.price - 0.05;
        let ask = desk.price + 0.05;
        desk.send(Tick::quote(time, bid, ask)).unwrap();
        let side = if desk.normal() > 0.0 { ask } else { bid };
        desk.send(Tick::trade(time, side, 1.0)).unwrap();
    }
    assert_between(desk.relative(2), 0.8, 1.25);
    assert!(desk.flags().is_empty());
}
