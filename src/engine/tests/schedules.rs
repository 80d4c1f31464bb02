//! No schedule changes a symbol's events.

use proptest::prelude::*;

use super::simulation::*;
use crate::engine::*;
use crate::market::{EventKind, Span, Symbol, Tick, Timestamp};
use crate::model::market::{Market, MarketDesign};
use crate::monitor::Machine;
use crate::testing::seeded;

const LIVE: Mode = Mode::Live { stale_after: None };
/// Long enough for each symbol to adopt a refit.
const LENGTH: Span = Span::SECOND.times(330);

fn market(symbols: usize, seed: u64) -> Vec<(Symbol, Tick)> {
    let design = MarketDesign {
        start: START,
        ticks_per_second: 3.0,
        jumps_per_day: 1500.0,
        ..MarketDesign::new(symbols, seed)
    };
    let names = design.symbols.clone();
    let mut market = Market::new(design);
    let ticks = std::iter::repeat_with(|| market.next_tick());
    let ticks = ticks.take_while(|next| next.tick.time < START + LENGTH);
    let mut ticks: Vec<_> = ticks.map(|next| (names[next.symbol].clone(), next.tick)).collect();
    // All end together, since a live watermark trails a replay's.
    for name in &names {
        let last = ticks.iter().rfind(|tick| tick.0 == *name).unwrap().1;
        ticks.push((name.clone(), Tick { time: START + LENGTH, ..last }));
    }
    ticks
}

fn replayed(ticks: &[(Symbol, Tick)]) -> EventsBySymbol {
    let mut replay = Simulation::new(one_second_bars(), Mode::Replay, 1);
    replay.send(0, ticks);
    replay.finish();
    replay.events
}

fn first_difference(own: &EventsBySymbol, expected: &EventsBySymbol) -> Option<String> {
    assert!(own.keys().eq(expected.keys()));
    own.values().zip(expected.values()).find_map(|(own, expected)| {
        let at = (0..own.len().max(expected.len())).find(|&at| own.get(at) != expected.get(at))?;
        Some(format!("{:?} in place of {:?}", own.get(at), expected.get(at)))
    })
}

/// Plays the ticks in real time on two connections, with batches, stalls and slices at random.
/// `between` is called after each batch.
fn play(
    run: &mut Simulation,
    ticks: &[(Symbol, Tick)],
    random: &mut fastrand::Rng,
    mut between: impl FnMut(&mut Simulation, &mut fastrand::Rng),
) {
    let connection_of = |tick: &(Symbol, Tick)| u64::from(tick.0.as_str() > "BRAVO");
    let mut rest = ticks;
    while let Some(next) = rest.first() {
        if random.u32(..100) == 0 {
            // Nothing runs in a stall, and the timer is served before the input that has piled up.
            run.elapsed = run.elapsed + millis(1 << random.u32(4..15));
            run.serve_timer();
        } else {
            run.idle_until(next.1.time.since(START) + millis(random.i64(0..80)));
        }
        let arrived = rest.partition_point(|tick| tick.1.time <= run.now().wall);
        let arrived = rest.split_off(..arrived).unwrap();
        for connection in [0, 1] {
            let own: Vec<_> =
                arrived.iter().filter(|t| connection_of(t) == connection).cloned().collect();
            for batch in own.chunks(random.usize(1..40)) {
                run.send(connection, batch);
                let shard = random.usize(..run.threads().shards.len());
                run.run_shard(shard, random.usize(..30), random.usize(..3));
                between(run, random);
            }
        }
    }
    run.finish();
}

/// The journal from `position` on, as a replay of a recording takes it.
fn replay_journal(run: &mut Simulation, snapshot: Option<Snapshot>) -> EventsBySymbol {
    let Threads { shards, journal } = run.threads();
    let late = shards.iter_mut().flat_map(|(shard, _)| shard.io().late.clone()).collect();
    let mut replay = Simulation::new(one_second_bars(), Mode::Replay, 2);
    let position = snapshot.as_ref().map_or(0, |snapshot| snapshot.contents.position as usize);
    snapshot.into_iter().for_each(|snapshot| replay.sequencer.restore(snapshot, Now::UNUSED));
    replay.sequencer.router.replay_late_refits(&late);
    replay.sequencer.handle_entries(journal[position..].into()).unwrap();
    replay.run_shards();
    replay.events
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn any_slicing_stall_and_number_of_workers_gives_the_ordered_replays_events(
        symbols in 1..6_usize, shards in 1..5_usize, seed: u64,
    ) {
        let ticks = market(symbols, seed);
        let mut run = Simulation::new(one_second_bars(), LIVE, shards);
        play(&mut run, &ticks, &mut fastrand::Rng::with_seed(seed), |_, _| {});
        let has = |kind| run.events.values().all(|events| events.iter().any(|event| event.kind() == kind));
        prop_assert!(has(EventKind::Fit) && run.rejected.is_empty());
        prop_assert_eq!(first_difference(&run.events, &replayed(&ticks)), None);
    }

    #[test]
    fn a_late_refit_is_never_waited_for_and_the_journal_repeats_it(
        shards in 1..4_usize, delay in 1..30_u32, seed: u64,
    ) {
        let mut run = Simulation::new(one_second_bars(), LIVE, shards);
        run.threads().shards.iter_mut().for_each(|(shard, _)| shard.io().refit_delay = delay);
        play(&mut run, &market(3, seed), &mut fastrand::Rng::with_seed(seed), |_, _| {});
        for (shard, _) in &mut run.threads().shards {
            prop_assert!(shard.late_refits() > 0 && shard.io().waits == 0);
        }
        prop_assert_eq!(first_difference(&replay_journal(&mut run, None), &run.events), None);
    }

    #[test]
    fn the_journal_and_the_noted_order_repeat_how_symbols_interleaved(symbols in 2..6_usize, seed: u64) {
        let mut run = Simulation::new(one_second_bars(), LIVE, 1);
        let mut blocks = Vec::new();
        let mut end_block = |run: &mut Simulation| {
            let Threads { shards, journal } = run.threads();
            blocks.push((std::mem::take(journal), std::mem::take(&mut shards[0].0.io().event_order)));
        };
        play(&mut run, &market(symbols, seed), &mut fastrand::Rng::with_seed(seed), |run, random| {
            if random.u8(..10) == 0 {
                end_block(run);
            }
        });
        end_block(&mut run);
        let interleaving = |uses_order: bool| {
            let mut replay = Simulation::new(one_second_bars(), Mode::Replay, 1);
            if uses_order {
                replay.sequencer.router.replay_order(&[]);
            }
            for (entries, order) in &blocks {
                replay.sequencer.handle_entries(entries.clone()).unwrap();
                if uses_order {
                    replay.sequencer.router.replay_order(order);
                }
            }
            replay.run_shards();
            replay.interleaving
        };
        prop_assert!(interleaving(true) == run.interleaving && interleaving(false) != run.interleaving);
    }

    #[test]
    fn a_fuzzy_snapshot_and_the_journal_after_it_give_each_symbols_later_events(
        shards in 1..4_usize, begins in 20..250_i64, seed: u64,
    ) {
        let ticks = market(4, seed);
        let mut run = Simulation::new(one_second_bars(), LIVE, shards);
        let mut contents: Option<Contents> = None;
        let mut monitors = Vec::new();
        let mut made_before = Vec::new();
        play(&mut run, &ticks, &mut fastrand::Rng::with_seed(seed), |run, random| {
            if run.elapsed < Span::SECOND.times(begins) {
                return;
            }
            let contents = contents.get_or_insert_with(|| {
                run.run_shards();
                run.sequencer.contents(Timestamp::MIN)
            });
            let Some(listing) = contents.listings.get(monitors.len() as u32).filter(|_| random.u8(..20) == 0) else { return };
            let (shard, slot) = run.sequencer.router.address_of(&listing.symbol).unwrap();
            let Some(copy) = run.threads().shards[shard].0.save(slot, false) else { return };
            let machine = Machine::restore(listing.symbol.clone(), &contents.settings.common, *copy.monitor);
            monitors.push(SavedMonitor { position: copy.position, ..SavedMonitor::of(machine.unwrap()) });
            run.run_shard(shard, 0, 0);
            made_before.push((listing.symbol.clone(), run.events[&listing.symbol].len()));
        });
        prop_assert_eq!(monitors.len(), 4);
        prop_assert_eq!(first_difference(&run.events, &replayed(&ticks)), None);
        let later = replay_journal(&mut run, Some(Snapshot { contents: contents.unwrap(), monitors, portfolios: None }));
        for (symbol, count) in made_before {
            prop_assert!(later[&symbol] == run.events[&symbol][count..]);
        }
    }
}

#[test]
fn a_flag_does_not_wait_behind_other_symbols_closes() {
    let mut run = Simulation::live();
    let names: Vec<_> = (0..50).map(|number| symbol(&format!("S{number}"))).collect();
    let round = |run: &mut Simulation, step: i64, spike: f64| {
        run.idle_until(millis(250 * step));
        let price = 100.0 + 0.01 * (step % 3) as f64;
        let trade = |name: &Symbol| (name.clone(), Tick::trade(run.now().wall, price, 1.0));
        let mut ticks: Vec<_> = names.iter().map(trade).collect();
        ticks[49].1 = Tick::trade(run.now().wall, spike * price, 1.0);
        run.send(0, &ticks);
    };
    for step in 0..80 {
        round(&mut run, step, 1.0);
        run.run_shards();
    }
    run.events.clear();
    round(&mut run, 80, 1.1);
    run.run_shard(0, usize::MAX, 0);
    assert_eq!(run.events.keys().collect::<Vec<_>>(), [&names[49]]);
    assert_eq!(run.events[&names[49]].last().unwrap().kind(), EventKind::Jump);
    run.run_shards();
    assert_eq!(run.events.len(), 50);
}
