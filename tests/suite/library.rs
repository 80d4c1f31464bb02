//! The library's engine beside the command: the same events, and the same after a save.

use std::io::ErrorKind::NotFound;
use std::time::Duration;

use serde_json::{Value, json};
use wavevol::offline::{MarketOptions, SimulatedTick, simulate_market};
use wavevol::{
    AlertField, AlertSpec, Cancellation, Config, Engine, ErrorKind, Event, EventKind, Monitor,
    Payload, ReadOptions, Rejection, Settings, Source, Symbol, Tick, Timestamp,
};

use crate::support::command::*;
use crate::support::market::{DAY, HOUR, MINUTE, seconds};

const MARKET: &str = "simulate market --symbols 3 --duration 3d --rate 0.1 --hours 09:00-23:30 \
                      --correlation 0.5 --jumps-per-day 20 --cojumps-per-day 10";
const CONFIG: &str = r#"
events = "forecast,outlook,jump,burst,status,bar,fit,tail_index,covariance,portfolio,cojump,alert"
portfolios = "books.csv"
[symbols."BR*"]
bar = "30s"
[[alerts]]
name = "high"
field = "volatility"
above = 0.4
"#;

/// So many seconds after a simulated market's start.
pub fn at(seconds: f64) -> Timestamp {
    let start: Timestamp = "2026-01-05T00:00:00Z".parse().unwrap();
    Timestamp::from_nanos(start.as_nanos() + (seconds * 1e9) as i64)
}

fn market() -> MarketOptions {
    let options = MarketOptions::default().duration(seconds(3.0 * DAY)).rate(0.1);
    let options = options.hours("09:00-23:30".to_owned()).correlation(0.5);
    options.jumps_per_day(20.0).cojumps_per_day(10.0)
}

pub fn ticks() -> Vec<SimulatedTick> {
    simulate_market(&market()).unwrap().collect()
}

pub fn config() -> Config {
    Config::default()
        .events(EventKind::ALL.iter().copied())
        .section("BR*", Settings::builder().bar(seconds(30.0)))
        .portfolio("book", [("ALPHA", 2.0), ("BRAVO", -1.0), ("CHARLIE", 1.0)])
        .alert(AlertSpec::new("high", AlertField::Volatility).above(0.4))
}

/// The flag that gives the command the same config.
fn config_flag(scratch: &Scratch) -> String {
    let rows = "portfolio,symbol,weight\nbook,ALPHA,2\nbook,BRAVO,-1\nbook,CHARLIE,1\n";
    scratch.write("books.csv", rows);
    format!("--config {}", scratch.write("wavevol.toml", CONFIG).display())
}

fn lines(events: &[Event]) -> String {
    events.iter().map(|event| serde_json::to_string(event).unwrap() + "\n").collect()
}

pub fn replayed(ticks: &[SimulatedTick]) -> Vec<Event> {
    let (mut engine, mut events) = (Engine::new(&config()).unwrap(), Vec::new());
    engine.handle_all(ticks.iter().cloned(), |event| events.push(event));
    engine.finish(|event| events.push(event));
    events
}

fn symbol(name: &str) -> Symbol {
    Symbol::new(name).unwrap()
}

fn restored(engine: &mut Engine) -> Engine {
    let mut saved = Vec::new();
    engine.save(&mut saved).unwrap();
    let mut engine = Engine::restore(&saved[..]).unwrap();
    engine.set_events(EventKind::ALL.iter().copied());
    engine
}

#[test]
fn every_way_in_gives_the_bytes_of_a_replay() {
    let scratch = Scratch::new();
    let text = wavevol(MARKET).text();
    let expected = replay(text.clone(), &config_flag(&scratch)).text();
    let events = replayed(&ticks());
    for kind in EventKind::ALL {
        assert!(events.iter().any(|event| event.kind() == *kind), "{kind:?}");
    }
    assert!(lines(&events) == expected);

    let (first, second) = split_rows(&text, 0.4);
    let files = [("a.csv", first), ("b.csv", second)].map(|own| scratch.write(own.0, own.1));
    type Way<'a> = &'a dyn Fn(&mut Engine, &mut dyn FnMut(Event));
    let ways: [Way; 3] = [
        &|engine, emit| {
            ticks()
                .into_iter()
                .for_each(|own| engine.handle_tick(&own.symbol, own.tick, &mut *emit))
        },
        &|engine, emit| engine.read(Source::new(ticks()), emit).unwrap(),
        &|engine, emit| {
            files.iter().for_each(|path| engine.read(Source::file(path), &mut *emit).unwrap())
        },
    ];
    for (index, way) in ways.iter().enumerate() {
        let (mut engine, mut own) = (Engine::new(&config()).unwrap(), Vec::new());
        way(&mut engine, &mut |event| own.push(event));
        engine.finish(|event| own.push(event));
        assert!(own == events, "way {index}");
    }
}

#[test]
fn every_event_comes_back_from_json_and_messagepack() {
    for event in replayed(&ticks()) {
        let packed = rmp_serde::to_vec(&event).unwrap();
        assert_eq!(rmp_serde::from_slice::<Event>(&packed).unwrap(), event);
        let line = serde_json::to_string(&event).unwrap();
        assert_eq!(serde_json::from_str::<Event>(&line).unwrap(), event);
    }
}

#[test]
fn an_event_that_lacks_a_field_is_refused_by_its_name() {
    let optional = "time reason gap_variance relative_volatility stderr detail";
    let events = replayed(&ticks());
    for kind in EventKind::ALL {
        let whole = json!(events.iter().rfind(|event| event.kind() == *kind).unwrap());
        assert!(serde_json::from_value::<Event>(whole.clone()).is_ok());
        for (key, value) in whole.as_object().unwrap() {
            let is_nullable = *kind == EventKind::Status && ["return", "score"].contains(&&**key);
            if optional.split(' ').any(|own| own == key) || is_nullable || value.is_null() {
                continue;
            }
            let mut partial = whole.clone();
            partial.as_object_mut().unwrap().remove(key);
            let error = serde_json::from_value::<Event>(partial).unwrap_err().to_string();
            assert!(error.contains(&format!("`{key}`")), "{kind:?} without {key}: {error}");
        }
    }
    assert!(serde_json::from_value::<Event>(json!({"type": "heartbeat", "time_ns": 1})).is_err());
}

#[test]
fn saving_and_restoring_at_any_tick_changes_no_event() {
    let ticks = ticks();
    let expected = replayed(&ticks);
    // The first tick, and the first of a session, are pending when they are saved.
    let opening = ticks.windows(2).position(|own| own[1].tick.time() > at(DAY)).unwrap() + 2;
    let mut random = fastrand::Rng::with_seed(3);
    let mut cuts: Vec<_> = (0..12).map(|_| random.usize(..ticks.len())).collect();
    cuts.extend([0, 1, 2, opening, ticks.len()]);
    cuts.sort_unstable();
    let (mut engine, mut events, mut done) = (Engine::new(&config()).unwrap(), Vec::new(), 0);
    for cut in cuts {
        engine.handle_all(ticks[done..cut].iter().cloned(), |event| events.push(event));
        (engine, done) = (restored(&mut engine), cut);
    }
    engine.finish(|event| events.push(event));
    assert!(events == expected);
}

#[test]
fn a_monitor_goes_on_from_its_own_state_and_so_does_an_engine() {
    let all = simulate_market(&market().symbols(1)).unwrap();
    let ticks: Vec<Tick> = all.map(|own| own.tick).collect();
    let settings = Settings::builder().horizons([seconds(HOUR)]).build().unwrap();
    let run = |cuts: &[usize]| {
        let (mut monitor, mut events) = (Monitor::new(symbol("A"), &settings), Vec::new());
        for (index, &tick) in ticks.iter().enumerate() {
            if cuts.contains(&index) {
                let mut saved = Vec::new();
                monitor.save(&mut saved).unwrap();
                monitor = Monitor::restore(&saved[..]).unwrap();
            }
            monitor.handle_tick(tick, |event| events.push(event)).unwrap();
        }
        (monitor, events)
    };
    let (mut monitor, expected) = run(&[]);
    assert!(run(&[0, 1, 2, 3000, 9000]).1 == expected && expected.len() > 4000);

    let mut saved = Vec::new();
    monitor.save(&mut saved).unwrap();
    let mut engine = Engine::restore(&saved[..]).unwrap();
    engine.set_events(EventKind::ALL.iter().copied());
    let (mut own, mut other) = (Vec::new(), Vec::new());
    monitor.handle_time(at(4.0 * DAY), |event| own.push(event));
    engine.handle_time(at(4.0 * DAY), |event| other.push(event));
    assert!(own == other && !own.is_empty());
}

#[test]
fn the_command_and_the_library_resume_each_others_state() {
    let scratch = Scratch::new();
    let (text, flag) = (wavevol(MARKET).text(), config_flag(&scratch));
    let resuming = format!("{flag} --state {}", scratch.path("state").display());
    let (first, _) = split_rows(&text, 0.3);
    let (two_thirds, _) = split_rows(&text, 0.6);
    let mut written = replay(first, &resuming).text();

    // The rows that the state holds come again, as in a file that has grown.
    let checkpoint = scratch.path("state/checkpoint");
    let mut engine = Engine::restore(std::fs::File::open(&checkpoint).unwrap()).unwrap();
    engine.reconfigure(&config()).unwrap();
    let (grown, mut events) = (scratch.write("grown.csv", two_thirds), Vec::new());
    engine.read(Source::file(grown), |event| events.push(event)).unwrap();
    assert_eq!(engine.rejections().count(), 0);
    engine.save(std::fs::File::create(&checkpoint).unwrap()).unwrap();
    written += &(lines(&events) + &replay(text.clone(), &resuming).text());
    let unbroken = format!("{flag} --state {}", scratch.path("other").display());
    assert!(written == replay(text, &unbroken).text());
}

#[test]
fn damaged_state_is_an_error_of_its_kind() {
    let mut engine = Engine::new(&config()).unwrap();
    engine.handle_all(ticks().into_iter().take(500), drop);
    let mut saved = Vec::new();
    engine.save(&mut saved).unwrap();
    for length in [0, 10, saved.len() / 2, saved.len() - 1] {
        let error = Engine::restore(&saved[..length]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::State, "{error}");
    }
    assert!(Monitor::restore(&saved[..]).unwrap_err().to_string().contains("3 symbols"));
}

#[test]
fn time_closes_bars_and_confirms_a_tick_even_across_a_save() {
    let mut engine = Engine::new(&Config::default().events([EventKind::Bar])).unwrap();
    let mut closes = Vec::new();
    let mut note =
        |event: Event| closes.extend((event.kind() == EventKind::Bar).then_some(event.time));
    engine.handle_time(at(0.0), &mut note);
    engine = restored(&mut engine);
    engine.handle_tick(&symbol("A"), Tick::trade(at(1.0), 100.0, 1.0), &mut note);
    assert_eq!(engine.symbols().count(), 1);
    engine.handle_time(Timestamp::from_nanos(i64::MAX), &mut note);
    engine.handle_time(at(2.5 * MINUTE), &mut note);
    engine.handle_tick(&symbol("A"), Tick::trade(at(2.6 * MINUTE), -1.0, 1.0), &mut note);
    engine.handle_outage(&mut note);
    engine.handle_time(at(9.0 * MINUTE), &mut note);
    assert_eq!(closes[..2], [at(MINUTE), at(2.0 * MINUTE)]);
    assert!(closes.len() <= 3);
    assert_eq!(engine.rejections().collect::<Vec<_>>(), [(Rejection::NonPositivePrice, 1)]);
}

#[test]
fn a_warm_up_a_split_a_roll_and_a_holiday_act_as_the_commands_files_do() {
    let scratch = Scratch::new();
    let text = wavevol(MARKET).text();
    let (history, rest) = split_rows(&text, 0.3);
    let [history, rest] =
        [("history.csv", history), ("rest.csv", rest)].map(|own| scratch.write(own.0, own.1));
    let adjustments = "time,symbol,factor,continues\n2026-01-07T12:00:00Z,ALPHA,0.98,\n\
                       2026-01-06T12:00:00Z,CHARLIE,22,ALPHA\n";
    let flags = format!(
        "replay --warm-up {} --adjustments {} --holidays {}",
        history.display(),
        scratch.write("adjustments.csv", adjustments).display(),
        scratch.write("holidays.csv", "date,close\n2026-01-06,20:00\n").display()
    );
    let settings = Settings::builder()
        .adjustment(at(2.5 * DAY), symbol("ALPHA"), 0.98, None)
        .and_then(|own| {
            own.adjustment(at(1.5 * DAY), symbol("CHARLIE"), 22.0, Some(symbol("ALPHA")))
        })
        .and_then(|own| own.holiday("2026-01-06", Some("20:00")));
    let config = Config::new(settings.unwrap());
    for is_attached in [true, false] {
        let (mut engine, mut events) = (Engine::new(&config).unwrap(), Vec::new());
        let mut source = Source::file(&rest);
        match is_attached {
            true => source = source.warm_up(Source::file(&history)),
            false => engine.warm_up(Source::file(&history)).unwrap(),
        }
        engine.read(source, |event| events.push(event)).unwrap();
        assert!(engine.rejections().any(|own| own.0 == Rejection::OutsideHours));
        engine.finish(|event| events.push(event));
        assert!(lines(&events) == run(&flags, &[&rest], "").text());
    }
}

#[test]
fn symbols_are_removed_reset_and_limited() {
    let mut engine = Engine::new(&Config::default().max_symbols(2)).unwrap();
    let (ticks, mut events) = (ticks(), Vec::new());
    engine.handle_all(ticks[..1000].iter().cloned(), drop);
    let [first, second] = [0, 1].map(|index| engine.symbols().nth(index).unwrap().clone());
    assert!(engine.rejections().any(|own| own.0 == Rejection::TooManySymbols));
    assert!(engine.reset(&first, drop) && engine.remove(&second, drop));
    assert!(!engine.remove(&second, drop) && engine.symbols().eq([&first]));
    engine.handle_all(ticks[1000..1100].iter().cloned(), |event| events.push(event));
    let is_ready = |own: &Event| matches!(&own.payload, Payload::Forecast(own) if own.ready);
    assert!(events.iter().any(|own| own.symbol == first) && !events.iter().any(is_ready));
}

#[test]
fn a_cancelled_engine_goes_on_where_it_stopped() {
    let ticks = ticks();
    let (mut engine, mut events) = (Engine::new(&config()).unwrap(), Vec::new());
    let (cancellation, mut rest) = (Cancellation::new(), ticks.iter().cloned());
    let outcome = cancellation.run(|| {
        // Refits come within the batch that is under way, and must not be cut short.
        engine.handle_all(rest.by_ref(), |event| {
            events.push(event);
            cancellation.cancel();
        });
        Ok(())
    });
    assert!(outcome.unwrap_err().kind() == ErrorKind::Cancelled && rest.len() > 10_000);
    engine.handle_all(rest, |event| events.push(event));
    engine.finish(|event| events.push(event));
    assert!(events == replayed(&ticks));
}

#[test]
fn a_cancellation_among_sparse_ticks_is_noticed_within_some_thousand_bars() {
    let symbol = Symbol::new("A").unwrap();
    let tick = |index| Tick::trade(at(50.0 * f64::from(index)), f64::from(100 + index % 7), 1.0);
    let sparse: Vec<_> = (0..1000).map(|index| (symbol.clone(), tick(index))).collect();
    let config = Config::new(Settings::builder().bar(seconds(1.0))).events([EventKind::Bar]);
    for is_source in [false, true] {
        let (mut engine, mut bars) = (Engine::new(&config).unwrap(), 0);
        let cancellation = Cancellation::new();
        let emit = |_| {
            bars += 1;
            cancellation.cancel();
        };
        let outcome = cancellation.run(|| {
            if is_source {
                return engine.read(Source::new(sparse.clone()), emit);
            }
            engine.handle_all(sparse.clone(), emit);
            Ok(())
        });
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
        assert!((1..5000).contains(&bars), "{bars} of 50,000");
    }
}

#[test]
fn mistakes_have_their_kind_and_name_the_option_as_code_does() {
    let rule = || AlertSpec::new("rule", AlertField::Volatility);
    let plain = Config::default;
    for (config, message) in [
        (Config::new(Settings::builder().market_tz("EST")), "market_tz: \"EST\" is not"),
        (plain().section("A", Settings::builder().window(1)), "symbol A: window: 1 is not"),
        (plain().portfolio("P", [("A", f64::NAN)]), "the weight NaN"),
        (plain().portfolio("P", [("A", 1.0), ("A", 2.0)]), "P has A twice"),
        (plain().portfolio("P", [("P", 1.0)]), "both a portfolio and a member"),
        (plain().portfolio("P", [("A", 1.0)]).covariance_every(Duration::ZERO), "covariance_every"),
        (plain().alert(rule()), "alert 1: this alert: needs either above or below"),
        (plain().alert(rule().above(f64::NAN)), "needs positive levels"),
        (plain().alert(rule().above(1.0).term("2days")), "2days is not among the terms"),
    ] {
        let error = Engine::new(&config).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Options && error.to_string().contains(message),
            "{error:?}"
        );
    }
    assert_eq!(ReadOptions::default().layout("none").unwrap_err().kind(), ErrorKind::Options);

    let scratch = Scratch::new();
    let read = |source| Engine::new(&plain()).unwrap().read(source, drop).unwrap_err();
    assert_eq!(read(Source::file(scratch.path("absent.csv"))).io_kind(), Some(NotFound));
    let bad = scratch.write("bad.csv", "time,price\n1700000000,1\n1700000001,-1\n1700000002,1\n");
    let days = "date,open,high,low,close\n2026-01-05,1,2,1,2\n2026-01-06,2,3,2,3\n";
    for (source, message) in [
        (Source::file(bad).strict(true), "bad.csv, line 3: the price is not positive"),
        (Source::file(scratch.write("days.csv", days)), "cannot make bars of 1m; use bar 1d"),
        (Source::returns([0.1]), "holds returns"),
        (Source::new(ticks().into_iter().rev().collect::<Vec<_>>()), "in the order of time"),
    ] {
        let error = read(source);
        assert!(
            error.kind() == ErrorKind::Input && error.to_string().contains(message),
            "{error:?}"
        );
    }
}

#[test]
fn read_options_act_as_their_flags_do() {
    let scratch = Scratch::new();
    let rows: String = (0..300)
        .map(|i| format!("01/02/2026 10:{:02}:{:02};7;{}\n", i / 60, i % 60, 100 + i % 3))
        .collect();
    let path = scratch.write("odd.csv", format!("when;qty;px\n{rows}"));
    let options = ReadOptions::default().day_first(true).tz("Asia/Tokyo");
    let options = options.and_then(|own| own.columns("time=when,price=px")).unwrap();
    let (mut engine, mut events) = (Engine::new(&Config::default()).unwrap(), Vec::<Value>::new());
    let source = Source::file(&path).read_options(options).symbol(symbol("N"));
    engine.read(source, |event| events.push(json!(event))).unwrap();
    engine.finish(|event| events.push(json!(event)));
    let flags = "replay --date-order dmy --tz Asia/Tokyo --columns time=when,price=px --symbol N";
    assert_eq!(events, run(flags, &[&path], "").events());
    assert_eq!(events[0]["time"], "2026-02-01T01:00:00Z");
}
