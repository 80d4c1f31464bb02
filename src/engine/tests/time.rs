//! Wrong stamps, wrong clocks and pauses.

use super::simulation::*;
use crate::engine::*;
use crate::market::{
    Cause, Event, Notice, Payload, Rejection, Span, State, Symbol, Tick, Timestamp,
};
use crate::monitor::Machine;
use crate::settings::{Settings, SettingsBySymbol};

const YEAR: Span = Span::DAY.times(365);
const AHEAD: [Span; 5] =
    [Span::SECOND.times(4), Span::SECOND.times(30), Span::MINUTE.times(5), Span::HOUR, YEAR];

fn trade(name: &str, time: Timestamp) -> (Symbol, Tick) {
    let wobble = ((time.steps(millis(100)) % 11).pow(2) % 11) as f64;
    (symbol(name), Tick::trade(time, 100.0 + 0.01 * wobble, 1.0))
}

/// For two minutes, A ticks ten times a second and B every seven seconds, with stamps that are
/// `offset` from the wall clock. `more` may send something after each step.
fn steady(offset: Span, mut more: impl FnMut(&mut Simulation, i64, Timestamp)) -> Simulation {
    let mut run = Simulation::live();
    for step in 0..1200 {
        run.idle_until(millis(100 * step));
        let time = run.now().wall + offset;
        run.send(0, &[trade("A", time)]);
        if step % 70 == 0 {
            run.send(0, &[trade("B", time)]);
        }
        more(&mut run, step, time);
        run.run_shards();
    }
    run
}

fn bar_sizes(events: &[Event]) -> Vec<u64> {
    let size =
        |event: &Event| if let Payload::Bar(bar) = event.payload { Some(bar.ticks) } else { None };
    events.iter().filter_map(size).collect()
}

/// A watermark may differ by a moment, so the last bar may be missing from either.
#[track_caller]
fn assert_unaffected(run: &Simulation, clean: &Simulation, case: &str) {
    for name in ["A", "B"].map(symbol) {
        let (own, expected) = (&run.events[&name], &clean.events[&name]);
        let common = own.len().min(expected.len());
        assert!(common + 2 >= own.len().max(expected.len()), "{name} with {case}");
        assert!(own[..common] == expected[..common], "{name} with {case}");
    }
}

#[test]
fn a_quiet_symbols_bars_close_on_time_whatever_the_age_of_the_stamps() {
    for offset in [Span::ZERO, Span::MINUTE.times(-15), YEAR.times(-3)] {
        let run = steady(offset, |_, _, _| {});
        assert_eq!(bar_sizes(&run.events[&symbol("A")]), [10; 119]);
        assert_eq!(bar_sizes(&run.events[&symbol("B")]).len(), 119);
        assert!(run.rejected.is_empty() && run.greatest_lead == Span::ZERO);
    }
}

#[test]
fn no_symbol_that_runs_ahead_moves_anothers_clock() {
    for offset in [Span::ZERO, YEAR.times(-3)] {
        let clean = steady(offset, |_, _, _| {});
        for ahead in AHEAD.into_iter().chain([offset.abs()]) {
            for (count, steps) in [(1, 300..301), (2, 300..301), (2000, 300..301), (1, 0..1200)] {
                let run = steady(offset, |run, step, time| {
                    if steps.contains(&step) {
                        run.send(0, &vec![trade("BAD", time + ahead); count]);
                    }
                });
                let case = format!("{count} ticks {ahead} ahead at {steps:?}, {offset} from now");
                assert_unaffected(&run, &clean, &case);
                assert!(run.rejected.iter().all(|&cause| cause == Rejection::Future), "{case}");
            }
        }
    }
}

#[test]
fn a_stamp_far_ahead_of_the_wall_clock_is_rejected_and_counted_however_many_follow() {
    for ahead in &AHEAD[1..] {
        let run = steady(Span::ZERO, |run, _, time| run.send(0, &[trade("BAD", time + *ahead)]));
        assert_eq!(run.rejected, [Rejection::Future; 1200]);
        assert_eq!(run.greatest_lead, Span::ZERO);
    }
}

#[test]
fn a_second_sender_with_a_fast_clock_does_not_lock_the_right_one_out() {
    for ahead in &AHEAD[1..] {
        let clean = steady(Span::ZERO, |_, _, _| {});
        let run = steady(Span::ZERO, |run, step, time| {
            if (300..600).contains(&step) {
                run.send(1, &[trade("A", time + *ahead)]);
            }
        });
        assert_unaffected(&run, &clean, &ahead.to_string());
        assert_eq!(run.rejected, [Rejection::Future; 300]);
    }
}

#[test]
fn a_machine_whose_own_clock_is_slow_loses_no_tick() {
    let run = steady(Span::SECOND.times(20), |_, _, _| {});
    assert!(run.rejected.is_empty());
    assert_eq!(bar_sizes(&run.events[&symbol("A")]), [10; 119]);
}

#[test]
fn a_symbol_that_lags_delays_no_other() {
    let clean = steady(Span::ZERO, |_, _, _| {});
    for lag in [Span::SECOND.times(20), Span::HOUR] {
        let run = steady(Span::ZERO, |run, _, time| run.send(0, &[trade("SLOW", time - lag)]));
        assert_unaffected(&run, &clean, &lag.to_string());
    }
}

#[test]
fn ticks_that_waited_through_a_pause_fill_their_own_bars() {
    for (pause, stale_after) in
        [(15, None), (75, None), (3600, None), (15, Some(Span::SECOND.times(10)))]
    {
        let mut run = Simulation::new(one_second_bars(), Mode::Live { stale_after }, 1);
        let ticks = |name, steps: std::ops::Range<i64>| -> Vec<_> {
            steps.map(|step| trade(name, START + millis(100 * step))).collect()
        };
        for step in 0..50 {
            run.idle_until(millis(100 * step));
            run.send(0, &ticks("A", step..step + 1));
            run.send(1, &ticks("B", step..step + 1));
        }
        let end = 50 + 10 * pause;
        run.elapsed = millis(100 * end);
        run.serve_timer();
        // One connection's backlog is read well before the other's.
        for (connection, name) in [(0, "A"), (1, "B")] {
            ticks(name, 50..end).chunks(40).for_each(|batch| run.send(connection, batch));
            run.idle_until(run.elapsed + millis(100));
        }
        run.finish();
        assert!(run.rejected.is_empty());
        for events in run.events.values() {
            assert_eq!(bar_sizes(events), vec![10; end as usize / 10], "after {pause} s");
        }
    }
}

#[test]
fn a_pause_in_a_market_that_really_is_quiet_only_delays_its_bars() {
    let mut run = Simulation::live();
    run.send(0, &[trade("A", START)]);
    run.elapsed = Span::SECOND.times(15);
    run.idle_until(millis(15_300));
    run.run_shards();
    assert_eq!(bar_sizes(&run.events[&symbol("A")]).len(), 15);
}

#[test]
fn a_state_that_holds_a_future_time_recovers_with_what_it_had_learned() {
    let plain = Settings::builder().bar(Span::SECOND.into());
    for (builder, ahead) in
        [(plain.clone(), Span::HOUR), (plain.clone(), YEAR), (plain.hours("09:00-17:00"), YEAR)]
    {
        let settings = SettingsBySymbol { common: builder.build().unwrap(), ..Default::default() };
        let settings = std::sync::Arc::new(settings);
        // A replay has no wall clock, and believes a jump that other symbols' rows confirm.
        let mut before = Simulation::new(settings.clone(), Mode::Replay, 1);
        for step in -2000..0 {
            before.send(0, &["A", "BAD"].map(|name| trade(name, START + millis(100 * step))));
        }
        before.send(0, &vec![trade("BAD", START + ahead); 1100]);
        before.run_shards();
        let machine = |(slot, name)| {
            let copy = before.threads().shards[0].0.save(slot, true).unwrap();
            Machine::restore(symbol(name), &settings.common, *copy.monitor).unwrap()
        };
        let machines = [(0, "A"), (1, "BAD")].map(machine);
        assert!(machines.iter().all(|machine| machine.now() > START + MAX_AHEAD));

        let mut run = Simulation::new(settings.clone(), Mode::Live { stale_after: None }, 1);
        run.sequencer.restore(Snapshot::of(settings, machines, START), run.now());
        run.sequencer.end_recovery(Some(START));
        run.sequencer.notify_all(Notice::Outage(Cause::Restarted));
        for step in 0..105 {
            run.idle_until(millis(100 * step));
            run.send(0, &["A", "BAD"].map(|name| trade(name, START + millis(100 * step))));
            run.run_shards();
        }
        assert!(run.rejected.is_empty() && run.greatest_lead == Span::ZERO, "{ahead}");
        for (name, events) in &run.events {
            assert_eq!(bar_sizes(events), [10; 10], "{name}, {ahead}");
            assert!(events[0].seq > before.events[name].last().unwrap().seq);
            assert!(events.iter().any(|event| matches!(event.payload, Payload::Status(status) if status.state == State::Live)));
            assert!(
                matches!(&events.last().unwrap().payload, Payload::Forecast(forecast) if forecast.ready)
            );
        }
    }
}

#[test]
fn a_restart_ends_a_warm_up_that_the_checkpoint_cut() {
    let mut run = Simulation::live();
    run.send(0, &[trade("A", START)]);
    run.sequencer.notify_all(Notice::HistoryBegins);
    run.sequencer.notify_all(Notice::Outage(Cause::Restarted));
    for step in 10..45 {
        run.idle_until(millis(100 * step));
        run.send(1, &[trade("A", run.now().wall)]);
    }
    run.run_shards();
    assert_eq!(bar_sizes(&run.events[&symbol("A")]), [10; 3]);
}

#[test]
fn past_days_at_full_speed_and_then_the_present_lose_nothing() {
    let mut run = Simulation::live();
    let names = ["A", "B", "C"];
    for day in [-3, -2] {
        let time = |step: i64| START + Span::DAY.times(day) + millis(500 * step);
        let ticks: Vec<_> =
            (0..600).flat_map(|step| names.map(|name| trade(name, time(step)))).collect();
        ticks.chunks(500).for_each(|batch| run.send(0, batch));
    }
    for step in 0..21 {
        run.idle_until(millis(500 * step));
        run.send(0, &names.map(|name| trade(name, START + millis(500 * step))));
    }
    run.run_shards();
    assert!(run.rejected.is_empty() && run.sequencer.is_real_time());
    for events in run.events.values() {
        let filled: Vec<_> = bar_sizes(events).into_iter().filter(|&ticks| ticks > 0).collect();
        assert_eq!(filled, [2; 610]);
    }
}

#[test]
fn a_new_bar_takes_effect_at_once_and_only_for_its_symbol() {
    let mut run = Simulation::live();
    let own = Settings::builder().bar(Span::SECOND.times(5).into()).build().unwrap();
    let changed =
        SettingsBySymbol { by_symbol: [(symbol("A"), own)].into(), ..(*one_second_bars()).clone() };
    for step in 0..62 {
        if step == 20 {
            run.sequencer.reconfigure(changed.clone().into());
        }
        run.idle_until(millis(500 * step));
        run.send(0, &["A", "B"].map(|name| trade(name, START + millis(500 * step))));
    }
    run.run_shards();
    let sizes = |name| bar_sizes(&run.events[&symbol(name)]);
    assert_eq!(sizes("A"), [[2; 9].as_slice(), &[10; 4]].concat());
    assert_eq!(sizes("B"), [2; 30]);
}

#[test]
fn the_engine_has_no_thread_lock_or_clock() {
    let mut folders = vec![std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src/engine")];
    let mut files = 0;
    while let Some(folder) = folders.pop() {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let Ok(text) = std::fs::read_to_string(&path) else {
                folders.extend((!path.ends_with("tests")).then_some(path));
                continue;
            };
            files += 1;
            for word in ["thread::", "Mutex", "atomic", "tokio", "crossbeam", "Instant", "::now()"]
            {
                assert!(!text.contains(word), "{path:?} has {word}");
            }
        }
    }
    assert!(files > 10);
}

#[test]
fn ticks_that_are_replayed_after_an_outage_fill_their_own_bars() {
    let mut run = Simulation::live();
    let ticks = |steps: std::ops::Range<i64>| -> Vec<_> {
        steps.map(|step| trade("A", START + millis(100 * step))).collect()
    };
    run.idle_until(millis(5000));
    run.send(0, &ticks(0..50));
    run.sequencer.await_replay(ConnectionId(100), true, run.now());
    run.idle_until(millis(300_000));
    run.send(0, &ticks(50..3000));
    run.sequencer.await_replay(ConnectionId(100), false, run.now());
    run.idle_until(millis(300_500));
    run.run_shards();
    assert_eq!(bar_sizes(&run.events[&symbol("A")]), [10; 300]);
    assert!(run.rejected.is_empty());
}
