//! Cleaning, bars, sessions and outages.

use wavevol::{Candle, Payload, Rejection, Settings, State, Tick, Timestamp};

use crate::support::market::{DAY, Desk, HOUR, MINUTE, SIGMA, at, seconds};
use crate::support::{assert_between, median};

#[test]
fn bad_ticks_are_counted_by_cause_and_change_nothing() {
    let mut clean = Desk::warm();
    let mut dirty = Desk::warm();
    let now = at(dirty.now);
    let price = dirty.price;
    for (tick, cause) in [
        (Tick::trade(now, 0.0, 1.0), Rejection::NonPositivePrice),
        (Tick::trade(now, -37.63, 1.0), Rejection::NonPositivePrice),
        (Tick::trade(now, f64::NAN, 1.0), Rejection::NonFinitePrice),
        (Tick::quote(now, price, f64::INFINITY), Rejection::NonFinitePrice),
        (Tick::trade(now, 1e300, 1.0), Rejection::PriceOutOfRange),
        (Tick::quote(now, 0.0, price), Rejection::ZeroQuote),
        (Tick::quote(now, 0.0, 0.0), Rejection::ZeroQuote),
        (Tick::quote(now, price + 1.0, price), Rejection::CrossedQuote),
        (Tick::trade(at(dirty.now - 10.0 * MINUTE), price - 0.25, 1.0), Rejection::Late),
        (Tick::trade(Timestamp::from_nanos(i64::MAX), price, 1.0), Rejection::TimeOutOfRange),
    ] {
        let before = dirty.monitor.rejected(cause);
        assert_eq!(dirty.send(tick), Err(cause));
        assert_eq!(dirty.monitor.rejected(cause), before + 1);
    }
    for (start, length, prices, cause) in [
        (now, MINUTE, [1.0, 1.0, 2.0, 1.0], Rejection::InvertedCandle),
        (now, HOUR, [price; 4], Rejection::CandleLength),
        (at(0.0), MINUTE, [price; 4], Rejection::Late),
    ] {
        assert_eq!(
            dirty.monitor.handle_candle(Candle::new(start, seconds(length), prices, 0.0), drop),
            Err(cause)
        );
    }
    clean.walk(HOUR);
    dirty.walk(HOUR);
    assert_eq!(clean.events, dirty.events);
}

#[test]
fn a_bar_covers_its_start_but_not_its_close_and_takes_a_tick_that_is_just_late() {
    let mut desk = Desk::new(Settings::builder());
    for (time, price) in
        [(0.0, 10.0), (59.999, 11.0), (60.0, 12.0), (60.0, 13.0), (59.5, 9.0), (61.0, 10.5)]
    {
        desk.send(Tick::trade(at(time), price, 1.0)).unwrap();
    }
    desk.wait(180.0);
    let bars = desk.events.iter().filter_map(|event| match event.payload {
        Payload::Bar(bar) => {
            Some((event.time, [bar.open, bar.high, bar.low, bar.close], bar.ticks))
        }
        _ => None,
    });
    let expected = [
        (at(60.0), [10.0, 11.0, 10.0, 11.0], 2),
        (at(120.0), [12.0, 13.0, 9.0, 10.5], 4),
        (at(180.0), [10.5; 4], 0),
    ];
    assert_eq!(bars.collect::<Vec<_>>(), expected);
}

#[test]
fn the_clock_only_brings_events_forward() {
    let [told, untold] = [true, false].map(|has_clock| {
        let mut desk = Desk::warm();
        for pause in [10.0, 300.0, 5.0 * HOUR] {
            desk.print(1.0, 1.02 * desk.price);
            match has_clock {
                true => (0..100).for_each(|_| desk.wait(pause / 100.0)),
                false => desk.now += pause,
            }
            desk.walk(10.0 * MINUTE);
        }
        desk.events
    });
    assert_eq!(told, untold);
}

#[test]
fn a_long_silence_ends_the_session_and_teaches_nothing() {
    let mut desk = Desk::warm();
    desk.walk(90.0);
    let last_tick = desk.now;
    let before = desk.relative(1);
    desk.events.clear();
    desk.wait(10.0 * HOUR);
    assert_eq!(desk.forecasts().len(), 30);
    desk.price *= 1.05;
    desk.walk(3.0 * MINUTE);
    let [(closed_at, closed), (_, live)] = desk.statuses()[..] else {
        panic!("{:?}", desk.statuses())
    };
    assert_eq!(
        (closed_at, closed.state, live.state),
        (at(last_tick + 30.0 * MINUTE), State::Closed, State::Live)
    );
    assert_between(live.log_return.unwrap(), 0.048, 0.0495);
    assert!(live.score.unwrap() > 5.0 && desk.flags().is_empty());
    assert_between(desk.relative(1) / before, 0.7, 1.7);
}

#[test]
fn a_short_silence_counts_as_zero_returns_once_a_tick_ends_it() {
    let mut desk = Desk::warm();
    desk.wait(25.0 * MINUTE);
    assert_between(desk.relative(0), 0.7, 1.3);
    desk.walk(MINUTE);
    assert_between(desk.relative(0), 0.05, 0.7);
    assert!(desk.statuses().is_empty());
}

#[test]
fn an_outage_is_neither_zero_returns_nor_a_jump() {
    for length in [10.0, 20.0 * MINUTE] {
        let mut desk = Desk::warm();
        desk.walk(70.0);
        let before = desk.relative(0);
        desk.events.clear();
        desk.monitor.handle_outage(|event| desk.events.push(event));
        desk.wait(length);
        assert!(desk.forecasts().len() <= 1);
        desk.price *= 1.01;
        desk.walk(2.0 * MINUTE);
        assert_eq!(
            desk.statuses().iter().map(|entry| entry.1.state).collect::<Vec<_>>(),
            [State::Stale, State::Live]
        );
        assert_between(
            desk.statuses()[1].1.score.unwrap() * SIGMA * (length / MINUTE).max(1.0).sqrt() / 0.01,
            0.75,
            1.3,
        );
        assert!(desk.flags().is_empty());
        assert_between(desk.relative(0) / before, 0.6, 1.4);
    }
}

#[test]
fn hours_and_the_variance_of_nights_and_weekends_are_learned() {
    let night = 300.0 * SIGMA * SIGMA;
    let weekend = 1500.0 * SIGMA * SIGMA;
    let mut desk = Desk::new(Settings::builder());
    let mut expected = [Vec::new(), Vec::new()];
    desk.spacing = 10.0;
    for day in (0..7 * 40).filter(|day| day % 7 < 5) {
        desk.wait(f64::from(day) * DAY + 14.5 * HOUR - 5.0 - desk.now);
        desk.price *= (f64::sqrt(if day % 7 == 0 { weekend } else { night }) * desk.normal()).exp();
        desk.walk(6.5 * HOUR);
        assert_eq!(desk.latest().gap_variance.is_some(), day > 0);
        if day >= 7 * 25 {
            expected[usize::from(day % 7 == 4)].extend(desk.latest().gap_variance);
        }
    }
    assert_eq!(desk.latest().year_seconds, 252.0 * 6.5 * HOUR);
    let [nights, weekends] = expected.map(median);
    assert_between(nights / night, 0.65, 1.5);
    assert_between(weekends / weekend, 0.55, 1.7);
    let scores: Vec<f64> = desk.statuses().iter().filter_map(|(_, status)| status.score).collect();
    assert_between(
        scores[50..].iter().map(|score| score * score).sum::<f64>() / scores[50..].len() as f64,
        0.7,
        1.4,
    );
}

#[test]
fn daily_bars_count_trading_days_on_the_markets_clock() {
    let mut desk = Desk::new(Settings::builder().bar(seconds(DAY)).market_tz("America/New_York"));
    desk.spacing = HOUR;
    for day in (0..42).filter(|day| day % 7 < 5) {
        desk.now = f64::from(day) * DAY + 14.0 * HOUR;
        desk.walk(6.0 * HOUR);
    }
    desk.wait(10.0 * DAY);
    let closes: Vec<_> = desk.forecasts().iter().map(|entry| entry.0).collect();
    assert_eq!(
        (closes.len(), closes[0], closes[29]),
        (30, at(DAY + 5.0 * HOUR), at(40.0 * DAY + 4.0 * HOUR))
    );
    assert_eq!((desk.statuses().len(), desk.latest().year_seconds), (1, 252.0 * DAY));
}

#[test]
fn candles_off_the_usual_grid_are_never_reported_before_they_end() {
    let mut desk = Desk::new(Settings::builder().bar(seconds(HOUR)));
    for hour in 0..5 {
        let candle = Candle::new(
            at(f64::from(hour) * HOUR + 900.0),
            seconds(HOUR),
            [100.0 + f64::from(hour); 4],
            0.0,
        );
        desk.monitor.handle_candle(candle, |event| desk.events.push(event)).unwrap();
    }
    let expected: Vec<_> = (1..=5).map(|hour| at(f64::from(hour) * HOUR + 900.0)).collect();
    assert_eq!(desk.forecasts().iter().map(|entry| entry.0).collect::<Vec<_>>(), expected);
}
