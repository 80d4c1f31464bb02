//! Jump flags.

use wavevol::JumpReason::{self, Faded, Gradual, Held, Reverted, Unverified};
use wavevol::JumpState::{Confirmed, Provisional, Retracted};
use wavevol::{Candle, Payload, Settings, Tick, Trigger};

use crate::support::assert_between;
use crate::support::command::*;
use crate::support::market::{Desk, HOUR, MINUTE, SIGMA, at, seconds};
use crate::support::tables::{Bars, Trades};

#[test]
fn a_step_is_flagged_on_its_tick_then_confirmed_and_raises_the_forecast() {
    for factor in [1.02, 0.98] {
        let mut desk = Desk::warm();
        desk.walk(70.0);
        let before = desk.relative(0);
        desk.price *= factor;
        desk.print(1.0, desk.price);
        let step = at(desk.now);
        let (time, flag) = desk.jumps()[0];
        assert_eq!((time, flag.at, flag.state, flag.price), (step, step, Provisional, desk.price));
        assert_between(flag.log_return / f64::ln(factor), 0.95, 1.05);
        assert_between(flag.score * SIGMA / 0.02, 0.75, 1.3);
        desk.walk(10.0);
        assert_eq!(desk.flags(), [(1, Provisional, None), (1, Confirmed, Some(Held))]);
        let (time, forecast) = desk.forecasts().pop().unwrap();
        assert_eq!(
            (time, forecast.trigger, forecast.jump_active),
            (desk.jumps()[1].0, Trigger::Jump, true)
        );
        assert!(desk.relative(0) > 2.0 * before);
    }
}

#[test]
fn a_move_must_hold_for_the_time_asked() {
    let mut desk = Desk::new(Settings::builder().jump_confirm(seconds(20.0)));
    desk.walk(HOUR);
    desk.price *= 1.02;
    desk.walk(40.0);
    let jumps = desk.jumps();
    assert_eq!((jumps[0].0, jumps[1].0), (at(HOUR + 2.0), at(HOUR + 22.0)));
}

#[test]
fn a_bad_print_is_retracted_and_changes_no_forecast_even_as_a_bars_last_tick() {
    for seconds_into_bar in [30.0, 58.0] {
        let [clean, dirty] = [false, true].map(|has_print| {
            let mut desk = Desk::warm();
            desk.walk(seconds_into_bar);
            if has_print {
                desk.send(Tick::trade(at(desk.now + 1.9), 1.02 * desk.price, 1.0)).unwrap();
            }
            desk.walk(5.0 * MINUTE);
            desk
        });
        assert_eq!(dirty.flags(), [(1, Provisional, None), (1, Retracted, Some(Reverted))]);
        assert_eq!(dirty.latest().horizons(), clean.latest().horizons());
        let highs = dirty
            .events
            .iter()
            .filter_map(|e| if let Payload::Bar(bar) = e.payload { Some(bar.high) } else { None });
        assert!(highs.fold(0.0, f64::max) < 1.01 * dirty.price);
    }
}

#[test]
fn a_bad_print_during_a_real_jump_gets_its_own_flag() {
    let mut desk = Desk::warm();
    desk.price *= 1.02;
    desk.print(1.0, desk.price);
    desk.print(0.1, 1.05 * desk.price);
    desk.walk(20.0);
    let expected = [
        (1, Provisional, None),
        (2, Provisional, None),
        (2, Retracted, Some(Reverted)),
        (1, Confirmed, Some(Held)),
    ];
    assert_eq!(desk.flags(), expected);
}

#[test]
fn a_steady_drift_over_the_threshold_is_no_jump_but_is_kept() {
    let mut desk = Desk::warm();
    for _ in 0..55 {
        desk.price *= 1.0 + 0.135 * SIGMA;
        desk.print(1.0, desk.price);
    }
    desk.wait(5.0);
    assert_eq!(desk.flags(), [(1, Provisional, None), (1, Retracted, Some(Gradual))]);
    assert_eq!(desk.latest().price, desk.price);
}

#[test]
fn a_lone_print_is_confirmed_unverified_after_two_quiet_minutes() {
    let mut desk = Desk::warm();
    desk.print(1.0, 1.02 * desk.price);
    let printed = desk.now;
    desk.wait(119.0);
    assert!(desk.latest().jump_active && desk.latest().price == desk.price);
    desk.wait(60.0);
    assert_eq!(desk.flags(), [(1, Provisional, None), (1, Confirmed, Some(Unverified))]);
    assert_eq!(desk.jumps()[1].0, at(printed + 120.0));
}

#[test]
fn a_thin_market_waits_longer_for_the_next_tick() {
    let mut desk = Desk::new(Settings::builder());
    desk.spacing = 200.0;
    desk.walk(20.0 * HOUR);
    desk.print(1.0, 1.03 * desk.price);
    desk.walk(1000.0);
    assert_eq!(desk.flags(), [(1, Provisional, None), (1, Retracted, Some(Reverted))]);
}

#[test]
fn the_end_of_input_settles_an_open_flag() {
    let mut desk = Desk::warm();
    desk.print(1.0, 1.02 * desk.price);
    let mut last = Vec::new();
    desk.monitor.finish(|event| last.push(event.payload));
    assert!(matches!(last[0], Payload::Jump(jump) if jump.reason == Some(Unverified)));
    assert!(
        matches!(last.last(), Some(Payload::Forecast(forecast)) if forecast.trigger == Trigger::Bar)
    );
}

#[test]
fn one_price_step_or_one_spread_is_never_a_jump() {
    for has_quotes in [false, true] {
        let mut desk = Desk::new(Settings::builder());
        for tick in 0..20_000 {
            let time = at(f64::from(tick) * 5.0);
            let step =
                if has_quotes { 1e-6 * desk.normal() } else { f64::from(tick / 4000 % 2) * 0.01 };
            if has_quotes {
                desk.send(Tick::quote(time, 0.99, 1.01)).unwrap();
            }
            desk.send(Tick::trade(time, if tick > 19_000 { 1.01 } else { 1.0 + step }, 1.0))
                .unwrap();
        }
        assert_eq!(desk.flags(), []);
    }
}

#[test]
fn a_candles_flags_come_at_its_close() {
    let mut desk = Desk::warm();
    let candle = Candle::new(
        at(desk.now),
        seconds(MINUTE),
        [1.0, 1.03, 1.0, 1.02].map(|f| f * desk.price),
        1.0,
    );
    desk.monitor.handle_candle(candle, |event| desk.events.push(event)).unwrap();
    assert_eq!(desk.flags(), [(1, Provisional, None), (1, Confirmed, Some(JumpReason::Candle))]);
    assert!(
        desk.jumps()
            .iter()
            .all(|(time, jump)| (*time, jump.at) == (at(desk.now + MINUTE), at(desk.now)))
    );
}

#[test]
fn on_the_simulated_market_false_jumps_are_rare_and_true_ones_are_caught_on_the_tick() {
    let study = Study::run("flags --replications 6");
    assert!(study.cell(0, "wavevol", "true jumps") > 1000.0);
    assert_between(study.cell(0, "wavevol", "false jumps a day"), 0.0, 0.1);
    assert_between(study.cell(0, "wavevol", "flagged on the tick"), 0.95, 1.0);
    assert_between(study.cell(0, "Lee-Mykland", "confirmed"), 0.8, 1.0);
}

/// The returns of the confirmed jumps.
fn confirmed(desk: &Desk) -> Vec<f64> {
    let jumps = desk.jumps().into_iter().filter(|(_, jump)| jump.state == Confirmed);
    jumps.map(|(_, jump)| jump.log_return).collect()
}

#[test]
fn a_move_over_several_short_bars_does_not_outrun_its_own_threshold() {
    let mut desk = Desk::new(Settings::builder().bar(seconds(1.0)));
    desk.spacing = 0.2;
    desk.walk(20.0 * MINUTE);
    let start = desk.now;
    // Each second has four and a half deviations.
    for _ in 0..35 {
        desk.price *= 1.0 + 0.9 * SIGMA / MINUTE.sqrt();
        desk.walk(0.2);
    }
    desk.walk(MINUTE);
    let (raised, _) = desk.jumps()[0];
    assert!(raised < at(start + 3.0) && !confirmed(&desk).is_empty(), "{:?}", desk.jumps());
    assert!(desk.jumps().iter().all(|(_, jump)| jump.score >= 6.0));
}

#[test]
fn a_bar_that_raises_the_forecast_does_not_hide_the_jump_in_the_next() {
    let mut bars = Bars::walk(600, MINUTE, SIGMA);
    for (row, deviations) in [(500, 5.0), (501, 6.8)] {
        let own = bars.0[row].prices[3] / bars.0[row - 1].prices[3];
        bars.step(row, (1.0 + deviations * SIGMA) / own);
    }
    let jumps = replay(bars.csv(), "--events jump").events();
    assert!(jumps.len() == 2 && jumps[1]["at_ns"] == at(501.0 * MINUTE).as_nanos(), "{jumps:?}");
}

#[test]
fn one_release_does_not_blind_its_minute_of_the_week() {
    let (week, release) = (7 * 1440, 1440 + 840);
    let score = |has_earlier_release: bool| {
        let mut bars = Bars::walk(3 * week, MINUTE, SIGMA);
        bars.step(week + release, if has_earlier_release { 1.02 } else { 1.0 });
        bars.step(2 * week + release, 1.005);
        let last = replay(bars.csv(), "--events jump").events().pop().unwrap();
        assert_eq!(last["at_ns"], at(bars.0[2 * week + release].time).as_nanos());
        number(&last["score"])
    };
    assert_between(score(true) / score(false), 0.85, 1.1);
}

#[test]
fn no_move_under_the_floor_is_a_jump() {
    let mut desk = Desk::new(Settings::builder().jump_floor(0.01));
    for factor in [1.0, 1.008, 1.02] {
        desk.price *= factor;
        desk.walk(2.0 * HOUR);
    }
    assert_eq!(desk.flags(), [(1, Provisional, None), (1, Confirmed, Some(Held))]);
    desk.print(1.0, 1.011 * desk.price);
    desk.price *= 1.008;
    desk.walk(MINUTE);
    assert_eq!(desk.flags()[2..], [(2, Provisional, None), (2, Retracted, Some(Faded))]);
}

#[test]
fn every_move_over_the_ceiling_is_a_jump_however_wild_or_new_the_market() {
    let mut desk = Desk::new(Settings::builder().jump_threshold(1000.0).jump_ceiling(0.005));
    // The last is a swing that stays within the ceiling of the bar's open.
    for (factor, pause) in
        [(1.0, 4.0), (1.006, 116.0), (1.003, 120.0), (0.997, 10.0), (1.006, HOUR)]
    {
        desk.price *= factor;
        desk.walk(pause);
    }
    let jumps = confirmed(&desk);
    assert!(jumps.len() == 2 && jumps.iter().all(|size| *size > 0.005), "{jumps:?}");
}

#[test]
fn the_floor_and_the_ceiling_need_a_unit() {
    let mut trades = Trades::walk(3600);
    trades.scale(3000.., 1.01);
    let jumps = |options: &str| replay(trades.csv(), &format!("--events jump {options}"));
    assert_eq!(jumps("--jump-floor 2%").events().len(), 0);
    assert_eq!(jumps("--jump-threshold 99 --jump-ceiling 50bp").events().len(), 2);
    jumps("--jump-floor 5").assert_fails(2, "such as 5bp");
    jumps("--jump-floor 50bp --jump-ceiling 5bp").assert_fails(2, "5bp is not between 50bp");
}

#[test]
fn a_bad_print_just_before_a_true_jump_is_no_part_of_it() {
    let mut desk = Desk::warm();
    desk.print(1.0, 1.05 * desk.price);
    desk.price *= 1.02;
    desk.walk(MINUTE);
    assert_eq!(desk.flags()[1], (1, Retracted, Some(Reverted)));
    let [size] = confirmed(&desk)[..] else { panic!("{:?}", desk.jumps()) };
    assert_between(size, 0.018, 0.022);
}

#[test]
fn a_perfect_peg_that_breaks_is_flagged() {
    for broken in [0.95, 0.98, 1.1] {
        let mut desk = Desk::new(Settings::builder());
        (desk.price, desk.sigma, desk.spacing) = (1.0, 0.0, 10.0);
        desk.walk(24.0 * HOUR);
        desk.price = broken;
        desk.walk(HOUR);
        assert_eq!(desk.flags(), [(1, Provisional, None), (1, Confirmed, Some(Held))]);
    }
}

#[test]
fn a_coarser_price_step_is_learned_at_once() {
    let mut trades = Trades::walk(8 * 3600);
    for (second, trade) in trades.0.iter_mut().enumerate() {
        let steps = if second < 4 * 3600 { 100.0 } else { 2.0 };
        trade.price = (steps * trade.price).round() / steps;
    }
    // A move off the grid, or of many steps, is still a jump.
    trades.scale(8 * 3600 - 100.., 1.05);
    for bar in ["1m", "1s"] {
        let events = replay(trades.csv(), &format!("--bar {bar}")).events();
        for state in ["provisional", "started"] {
            let flags: Vec<_> = events.iter().filter(|event| event["state"] == state).collect();
            // The move onto the grid, the two steps that show it, and the true jump.
            assert!(flags.len() <= 4, "{flags:?}");
            assert!(number(&flags.last().unwrap()["return"]) > 0.04);
        }
    }
}
