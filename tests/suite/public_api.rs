//! Uses every public item of release 0.1 with its types spelled out. Later releases may add to
//! this file, but must compile and pass what it has.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;
use std::process::ExitCode;
use std::time::Duration;

use wavevol::cli::embed::{self, Call};
use wavevol::wavelet::{Decomposition, LevelsError, Wavelet, dwt, modwt};
use wavevol::{
    Bar, Candle, Event, EventKind, Fit, Forecast, HorizonForecast, Jump, JumpReason, JumpState,
    Model, Monitor, Parameter, Payload, PriceSource, Rejection, Settings, SettingsBuilder,
    SettingsError, State, Status, Subscriber, Subscription, Symbol, SymbolError, TailIndex, Tick,
    Timestamp, Trigger, Venue,
};

use crate::support::command::{RAISED_VOLATILITY, Scratch};
use crate::support::market::{Desk, HOUR, MINUTE, at, seconds};
use crate::support::portfolios::{BOOKS, PORTFOLIO_EVENTS, correlated, portfolios};
use crate::support::process::Running;

/// Compiles only if each type has each trait.
macro_rules! implements {
    ([$($bounds:tt)+]: $($name:ty),+) => {{
        fn check<T: $($bounds)+ + Send + Sync + Unpin + 'static>() {}
        $(check::<$name>();)+
    }};
}

const _: fn() = || {
    implements!([Debug]: Monitor, Subscriber);
    implements!([Debug + Clone + Default]: Settings, SettingsBuilder, Subscription);
    implements!([Debug + Clone + PartialEq]: Event, Payload, Forecast, Fit, Decomposition);
    implements!([Debug + Copy + PartialEq]: Tick, Candle, Bar, Jump, Status);
    implements!([Debug + Copy + PartialEq]: HorizonForecast, Parameter, TailIndex);
    implements!([Debug + Copy + Eq]: PriceSource, Rejection);
    implements!([Debug + Copy + Eq + Hash]: EventKind, Model, Trigger, State, Venue, Wavelet);
    implements!([Debug + Copy + Eq + Hash]: JumpState, JumpReason, Timestamp);
    implements!([Debug + Display + Clone + Ord + Hash]: Symbol, Timestamp);
    implements!([Error + Clone]: SymbolError, SettingsError, LevelsError, Rejection);
    implements!([serde::Serialize]: Event, HorizonForecast);
    implements!([Iterator<Item = io::Result<Event>>]: Subscriber);
    implements!([Clone + Default + io::Write]: Call);
    let _: fn() -> ExitCode = wavevol::cli::main;
    let _: fn(fn(&[u8])) = embed::log_to;
};

#[test]
fn enums_keep_their_names() {
    macro_rules! names {
        ($name:ident: $($variant:ident)+ => $expected:literal) => {
            let values = [$($name::$variant),+];
            let names: [&'static str; _] = values.map($name::name);
            assert_eq!(names.join(" "), $expected);
        };
        (all $name:ident: $($variant:ident)+ => $expected:literal) => {
            names!($name: $($variant)+ => $expected);
            let all: &'static [$name] = $name::ALL;
            assert!(all.starts_with(&[$($name::$variant),+]));
        };
    }
    names!(all EventKind: Forecast Jump Fit Bar Status TailIndex
        => "forecast jump fit bar status tail_index");
    names!(all Model: Blend Fiegarch Lmsv Glmsv => "blend fiegarch lmsv glmsv");
    names!(all Trigger: Bar Jump => "bar jump");
    names!(all JumpState: Provisional Confirmed Retracted => "provisional confirmed retracted");
    names!(all JumpReason: Held Unverified Candle Reverted Gradual Lost
        => "held unverified candle reverted gradual lost");
    names!(all State: Live Closed Stale Halted Gap => "live closed stale halted gap");
    names!(all Venue: Binance BinanceFutures Coinbase Kraken Okx Bybit BybitLinear Alpaca Fix
        => "binance binance-futures coinbase kraken okx bybit bybit-linear alpaca fix");
    names!(Venue: Massive MassiveFutures Databento => "massive massive-futures databento");
    names!(Rejection: NonPositivePrice NonFinitePrice PriceOutOfRange ZeroQuote CrossedQuote
        => "non_positive_price non_finite_price price_out_of_range zero_quote crossed_quote");
    names!(Rejection: InvertedCandle CandleLength Late Future TimeOutOfRange
        => "inverted_candle candle_length late future time_out_of_range");
    names!(Rejection: Unreadable TooManySymbols OutsideHours
        => "unreadable too_many_symbols outside_hours");
    names!(Rejection: DuplicateCandle Superseded FillerCandle WrongUnit BadWick UndoneCandle
        => "duplicate superseded filler_bar wrong_unit bad_wick undone_bar");
    names!(Rejection: SaleCondition Cancelled => "sale_condition cancelled");
    names!(JumpReason: Faded => "faded");
}

#[test]
fn symbols_times_and_settings_are_built_and_checked() {
    const TIME: Timestamp = Timestamp::from_nanos(1_500_000_000);
    const NANOS: i64 = TIME.as_nanos();
    assert_eq!((NANOS, TIME.to_string().as_str()), (1_500_000_000, "1970-01-01T00:00:01.5Z"));
    let symbol: Result<Symbol, SymbolError> = Symbol::new("SPY");
    assert_eq!(symbol.as_ref().unwrap().as_str(), "SPY");
    assert!(Symbol::new("").is_err());
    let settings: Result<Settings, SettingsError> = Settings::builder()
        .bar(seconds(5.0))
        .horizons([seconds(MINUTE), seconds(HOUR)])
        .market_tz("Europe/London")
        .session_gap(seconds(HOUR))
        .hours("08:00-16:30")
        .jump_threshold(7.0)
        .jump_confirm(seconds(1.0))
        .model(Model::Lmsv)
        .price(PriceSource::Trade)
        .price(PriceSource::Mid)
        .window(1024_usize)
        .tail_index(true)
        .release(TIME, symbol.ok(), "earnings")
        .build();
    assert_eq!(settings.unwrap().bar(), Duration::from_secs(5));
    assert!(SettingsBuilder::default().window(1).build().is_err());
}

/// Reads every field of an event, and returns one number that must be positive.
fn read(event: &Event) -> f64 {
    let Event { symbol, venue, epoch, seq, time, payload, .. } = event.clone();
    let _: (Symbol, Option<Venue>, i64, u64, Timestamp) = (symbol, venue, epoch, seq, time);
    match payload {
        Payload::Forecast(forecast) => {
            let Forecast { trigger, price, last_tick, ready, jump_active, .. } = forecast;
            let _: (Trigger, f64, Timestamp, [bool; 2]) =
                (trigger, price, last_tick, [ready, jump_active]);
            let _: [Option<f64>; 2] = [forecast.gap_variance, forecast.relative_volatility];
            let horizons: &[HorizonForecast] = forecast.horizons();
            let HorizonForecast { horizon, variance, sigma, volatility, .. } = horizons[0];
            let HorizonForecast { variance_q05, variance_q95, value_at_risk_99, .. } = horizons[0];
            let _: (Duration, [f64; 4]) = (horizon, [variance, sigma, variance_q05, variance_q95]);
            volatility * value_at_risk_99 * forecast.year_seconds
        }
        Payload::Jump(Jump { id, state, reason, at, log_return, score, price, .. }) => {
            let _: (u64, JumpState, Option<JumpReason>, Timestamp) = (id, state, reason, at);
            log_return.abs() * score * price
        }
        Payload::Fit(fit) => {
            let Parameter { name, value, stderr, .. } = fit.parameters()[0];
            let _: (&'static str, f64, Option<f64>) = (name, value, stderr);
            let _: (Model, bool) = (fit.model, fit.converged);
            fit.wavelet_variance()[0]
        }
        Payload::Bar(Bar { open, high, low, close, ticks, variance, .. }) => {
            let _: (u64, f64) = (ticks, variance);
            open * high * low * close
        }
        Payload::Status(status) => {
            let _: (State, [Option<f64>; 2]) = (status.state, [status.log_return, status.score]);
            status.detail().len() as f64
        }
        Payload::TailIndex(TailIndex { alpha, alpha_low, alpha_high, .. }) => {
            alpha * (alpha_high - alpha_low)
        }
        _ => 1.0,
    }
}

#[test]
fn a_monitor_takes_every_kind_of_input_and_gives_every_type_of_event() {
    let mut desk = Desk::new(Settings::builder().tail_index(true));
    desk.walk(20.0 * HOUR);
    desk.price *= 1.02;
    desk.walk(MINUTE);
    let Desk { mut monitor, mut events, now, price, .. } = desk;
    let quote = Tick::quote(at(now), price, price + 0.01);
    let outcome: Result<(), Rejection> = monitor.handle_tick(quote, |event| events.push(event));
    assert_eq!(outcome, Ok(()));
    let candle = Candle::new(at(now), seconds(MINUTE), [price; 4], 10.0);
    assert_eq!(monitor.handle_candle(candle, |event| events.push(event)), Ok(()));
    assert_eq!(monitor.handle_tick(Tick::trade(at(0.0), price, 1.0), drop), Err(Rejection::Late));
    assert_eq!(monitor.rejected(Rejection::Late), 1_u64);
    monitor.handle_time(at(now + 2.0 * MINUTE), |event| events.push(event));
    monitor.handle_outage(|event| events.push(event));
    monitor.finish(|event| events.push(event));
    for kind in &EventKind::ALL[..6] {
        let event = events.iter().rfind(|event| event.kind() == *kind).unwrap();
        assert!(read(event) > 0.0, "{event:?}");
        assert_eq!(serde_json::json!(event)["type"], kind.name());
    }
}

#[test]
fn bursts_and_the_bounds_of_jumps_are_set_and_read() {
    use wavevol::{Burst, BurstState};
    implements!([Debug + Copy + PartialEq]: Burst);
    implements!([Debug + Copy + Eq + Hash]: BurstState);
    let settings = Settings::builder().jump_floor(5e-4).jump_ceiling(0.05).burst_threshold(7.0);
    let mut desk = Desk::new(settings);
    desk.walk(2.0 * HOUR);
    desk.price *= 1.02;
    desk.walk(10.0);
    let event = desk.events.iter().find(|event| event.kind() == EventKind::Burst).unwrap();
    let Payload::Burst(burst) = event.payload else { panic!("{event:?}") };
    let Burst { id, state, from, window, log_return, score, price, expected, .. } = burst;
    let _: (u64, Timestamp, Duration, bool) = (id, from, window, expected);
    assert!(state == BurstState::Started && log_return * score * price > 0.0_f64);
    assert_eq!([state, BurstState::Ended].map(BurstState::name), ["started", "ended"]);
}

#[test]
fn outlooks_and_markets_are_set_and_read() {
    use wavevol::{Market, Outlook, TermOutlook};
    implements!([Debug + Clone + PartialEq]: Outlook, TermOutlook<'static>);
    implements!([Debug + Copy + Eq + Hash]: Market);
    let names: Vec<_> = Market::ALL.iter().map(|market| market.name()).collect();
    assert!(names.join(" ").starts_with("XNYS XNAS CME XLON XETR XTKS XHKG XNSE fx crypto"));
    let settings = Settings::builder().market(Market::Crypto).terms(["close", "2days"]);
    let mut desk = Desk::new(settings.outlook_every(seconds(HOUR)));
    desk.walk(1.5 * HOUR);
    let event = desk.events.iter().find(|event| event.kind() == EventKind::Outlook).unwrap();
    let Payload::Outlook(outlook) = &event.payload else { panic!("{event:?}") };
    let Outlook { trigger, price, last_tick, from, ready, beyond_calendar, .. } = *outlook;
    let _: (f64, Timestamp, [bool; 2]) = (price, last_tick, [ready, beyond_calendar]);
    assert_eq!((trigger, from), (Trigger::Bar, at(HOUR)));
    assert_eq!([Trigger::Close, Trigger::Start].map(Trigger::name), ["close", "start"]);
    let last: TermOutlook<'_> = outlook.terms().last().unwrap();
    assert_eq!((last.term, last.until, last.break_variance), ("2days", at(49.0 * HOUR), 0.0));
    let spread = [last.variance, last.sigma, last.volatility, last.variance_q05, last.variance_q95];
    let limits = [last.value_at_risk_99, last.value_at_risk_99_short];
    let shortfalls = [last.expected_shortfall_975, last.expected_shortfall_975_short];
    assert!(spread.iter().chain(&limits).chain(&shortfalls).all(|&value: &f64| value > 0.0));
}

#[test]
fn portfolios_are_read_from_a_subscription() {
    use wavevol::{Cojump, Covariance, CovarianceMatrix, Membership, Portfolio, Reach, Risk};
    implements!([Debug + Clone + PartialEq]: Covariance, CovarianceMatrix, Portfolio, Risk, Cojump);
    implements!([Debug + Clone + Eq]: Membership, Reach);
    let scratch = Scratch::new();
    let options = format!("{} {PORTFOLIO_EVENTS}", portfolios(&scratch, BOOKS));
    let mut monitor = Running::start(&format!("run --feed stdin --tcp 0 --quiet {options}"));
    let subscriber = Subscription::new().symbols(["book"]).connect(monitor.tcp()).unwrap();
    monitor.await_metric("subscribers", 1);
    monitor.type_in(&correlated("--symbols 4 --duration 4h --rate 0.2 --cojumps-per-day 50"));
    let mut kinds = std::collections::BTreeSet::new();
    for event in subscriber.map(Result::unwrap) {
        match &event.payload {
            Payload::Covariance(covariance) => {
                let CovarianceMatrix { reach, rows, .. } = &covariance.matrices[0];
                assert_eq!(*reach, Reach::Horizon(seconds(5.0 * MINUTE)));
                assert!(rows[0][0] > 0.0_f64 && rows.len() == covariance.members.symbols.len());
            }
            Payload::Portfolio(portfolio) => {
                let Membership { symbols, missing, ready, terms_ready, .. } = &portfolio.members;
                let _: ([&Vec<Symbol>; 2], [&bool; 2]) = ([symbols, missing], [ready, terms_ready]);
                let risk: &Risk = portfolio.risks.last().unwrap();
                let Reach::Term(name, until) = &risk.reach else { panic!("{risk:?}") };
                assert!(&**name == "21days" && *until > event.time);
                let sizes = [risk.variance, risk.sigma, risk.value_at_risk_99];
                assert!(sizes.iter().all(|size| (0.0..risk.expected_shortfall_975).contains(size)));
                assert_eq!(risk.contributions.len(), symbols.len());
            }
            Payload::Cojump(cojump) => {
                let Cojump { id, at, ref members, weighted_return, .. } = **cojump;
                let _: (u64, &Vec<(Symbol, f64)>, f64) = (id, members, weighted_return);
                assert!(at <= event.time && members.len() >= 2);
            }
            _ => panic!("{event:?}"),
        }
        if kinds.insert(event.kind().name()) && kinds.len() == 3 {
            break;
        }
    }
    assert!(kinds.into_iter().eq(["cojump", "covariance", "portfolio"]));
}

#[test]
fn alerts_are_read_from_a_subscription_that_can_resume() {
    use wavevol::{Alert, AlertField, AlertState};
    implements!([Debug + Clone + PartialEq]: Alert);
    implements!([Debug + Copy + Eq]: AlertField, AlertState);
    let scratch = Scratch::new();
    let config = scratch.write("alerts.toml", RAISED_VOLATILITY);
    let words = format!("run --feed stdin --tcp 0 --quiet --config {}", config.display());
    let mut monitor = Running::start(&words);
    let subscription = Subscription::new().events([EventKind::Alert]).retry_for(seconds(1.0));
    let mut subscriber = subscription.clone().connect(monitor.tcp()).unwrap();
    monitor.await_metric("subscribers", 1);
    monitor.type_in(&correlated("--symbols 1 --duration 2d --rate 0.2"));
    let Payload::Alert(alert) = subscriber.next().unwrap().unwrap().payload else { panic!() };
    let Alert { state, field, value, threshold, .. } = alert;
    assert_eq!(
        (alert.name(), state, field),
        ("raised", AlertState::Raised, AlertField::RelativeVolatility)
    );
    assert!(value > threshold);
    let cursor: Option<&str> = subscriber.cursor();
    let mut resumed = subscription.after(cursor.unwrap()).connect(monitor.tcp()).unwrap();
    assert_eq!(resumed.next().unwrap().unwrap(), subscriber.next().unwrap().unwrap());
}

#[test]
fn both_transforms_take_every_wavelet() {
    type Transform = fn(&[f64], Wavelet, usize) -> Result<Decomposition, LevelsError>;
    let series: Vec<f64> = (0..256).map(|time| f64::from(time).sin()).collect();
    let energy = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
    for wavelet in [Wavelet::Haar, Wavelet::D4, Wavelet::La8, Wavelet::Mb16] {
        for transform in [dwt as Transform, modwt] {
            assert!(
                wavelet.max_level(series.len()) >= 2 && transform(&series, wavelet, 9).is_err()
            );
            let parts = transform(&series, wavelet, 2).unwrap();
            assert!(parts.levels() == 2 && parts.interior(2).len() <= parts.detail(2).len());
            assert!(parts.variance(2) > Some(0.0) && energy(parts.smooth()) < energy(&series));
            assert!((energy(&parts.into_coefficients()) / energy(&series) - 1.0).abs() < 1e-5);
        }
    }
}

#[test]
fn a_subscription_follows_a_running_monitor() {
    let monitor = Running::start("run --feed sim:ONE,TWO --bar 200ms --tcp 0 --quiet");
    let subscription =
        Subscription::new().symbols(["TWO"]).events([EventKind::Forecast]).token("unused");
    let subscriber: io::Result<Subscriber> = subscription.connect(monitor.tcp());
    let event = subscriber.unwrap().next().unwrap().unwrap();
    assert_eq!((event.symbol.as_str(), event.kind()), ("TWO", EventKind::Forecast));
}

#[test]
fn commands_and_settings_can_be_embedded() {
    let words = |text: &str| text.split(' ').map(String::from).collect::<Vec<_>>();
    let call = Call::default();
    let written: anyhow::Result<Vec<u8>> = call.run(&words("simulate market --n 3"));
    assert_eq!(String::from_utf8(written.unwrap()).unwrap().lines().count(), 4);
    call.stop();
    let symbol = Symbol::new("A").unwrap();
    let (settings, kinds): (Settings, Vec<EventKind>) =
        embed::settings(&symbol, &words("--bar 5s --events jump")).unwrap();
    assert_eq!((settings.bar(), kinds), (seconds(5.0), vec![EventKind::Jump]));
    assert_eq!(Monitor::new(symbol, &settings).rejected(Rejection::Future), 0);
}
