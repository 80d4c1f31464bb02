//! A shard's rare work.

use super::close::{ClosePolicy, CloseQueue, Deferred};
use super::context::{MergeKey, Output, ShardIo};
use super::item::ShardCommand;
use super::samples::sampling_of;
use super::symbol::SymbolState;
use super::{Shard, Timetable};
use crate::engine::event_order::LAST_RUN;
use crate::engine::snapshot::SavedMonitor;
use crate::engine::time::MAX_AHEAD;
use crate::market::{Cause, Timestamp};
use crate::monitor::Machine;

impl<Io: ShardIo> Shard<Io> {
    #[cold]
    pub(super) fn handle_command(&mut self, command: ShardCommand) {
        match command {
            ShardCommand::Open { slot, monitor, symbol_id, connection, settings } => {
                let SavedMonitor { machine, position, samples } = monitor;
                let slot = slot as usize;
                while self.symbols.len() <= slot {
                    self.timetable.push(Timetable::VACANT);
                    self.context.symbols.push((machine.symbol().clone(), false));
                    self.context.samples.push(None);
                    self.closes.add_slot();
                    self.symbols.push(SymbolState::VACANT);
                }
                self.timetable[slot] = Timetable { connection, due: machine.due() };
                self.context.symbols[slot] = (machine.symbol().clone(), false);
                self.context.samples[slot] =
                    settings.is_member(machine.symbol()).then_some(samples);
                self.context.sampling = sampling_of(&settings);
                self.symbols[slot] = SymbolState::new(machine, symbol_id, position.unwrap_or(0));
            }
            ShardCommand::Stage(part) => self.begin_part(part),
            ShardCommand::Close { slot, cause } => self.close(slot as usize, cause),
            ShardCommand::Warm { slot, .. } if self.has_applied(slot as usize) => {}
            ShardCommand::Warm { slot, learned } => self.drive(slot as usize, |machine, host| {
                if let Err(error) = machine.warm(&learned, host) {
                    tracing::error!("cannot warm {} up: {error}", machine.symbol());
                }
            }),
            ShardCommand::Reject(row) => self.output_last(Output::Rejected(row)),
            ShardCommand::Order(order) => self.output_last(Output::Order(order)),
            ShardCommand::Finish => {
                self.generation += 1;
                self.open_slots().into_iter().for_each(|slot| self.drive(slot, Machine::finish));
            }
            ShardCommand::Reconfigure(settings) => {
                self.generation += 1;
                // Deferred work is for the settings before these.
                while self.poll_work() {}
                self.settings = settings;
                self.update_members();
                for slot in self.open_slots() {
                    match self.policy {
                        ClosePolicy::InOrder => self.reconfigure(slot),
                        ClosePolicy::Sliced => self.defer(slot, Deferred::Reconfigure),
                    }
                }
            }
            ShardCommand::ExportRoll { slot, successor, shard } => {
                self.generation += 1;
                let state = self.drive(slot as usize, Machine::export_learned);
                self.context.io.send_roll(shard, successor, state);
            }
            ShardCommand::ImportRoll { slot, earlier, factor, settings } => {
                self.generation += 1;
                let successor = self.symbols[slot as usize].id;
                let Some(state) = self.context.io.receive_roll(successor) else { return };
                self.drive(slot as usize, |machine, host| {
                    if let Err(error) =
                        machine.import_learned(*state, factor, settings.of(&earlier), host)
                    {
                        tracing::error!("{} cannot continue {earlier}: {error}", machine.symbol());
                    }
                });
            }
            ShardCommand::Clear => {
                self.generation += 1;
                while self.poll_work() {}
                self.context.io.forget_refits();
                self.context.symbols.clear();
                self.context.samples.clear();
                self.symbols.clear();
                self.timetable.clear();
                self.closes = CloseQueue::default();
            }
            ShardCommand::ReplayLateRefits(late) => {
                // Deferred work is from before this change.
                while self.poll_work() {}
                self.context.replayed_late_refits = Some(late);
            }
            ShardCommand::EndRecovery => {
                while self.poll_work() {}
                self.context.replayed_late_refits = None;
                self.symbols.iter_mut().for_each(|symbol| symbol.applied = 0);
            }
            ShardCommand::Rewind { present, resume_at } => self.rewind(present, resume_at),
            ShardCommand::SetRealTime(is_real_time) => self.context.is_real_time = is_real_time,
        }
    }

    fn close(&mut self, slot: usize, cause: Cause) {
        if !self.has_applied(slot) {
            self.drive(slot, |machine, host| machine.close(cause, host));
        }
        self.context.io.note_event((self.symbols[slot].id, LAST_RUN));
        self.output_last(Output::Closed(self.context.symbols[slot].0.clone()));
        if self.closed.is_some() {
            let copy = self.save(slot, true).map(|copy| (slot, copy));
            self.closed.get_or_insert_default().extend(copy);
        }
        self.timetable[slot] = Timetable::VACANT;
        self.context.samples[slot] = None;
        self.closed_ticks += std::mem::replace(&mut self.symbols[slot], SymbolState::VACANT).ticks;
    }

    pub(super) fn reconfigure(&mut self, slot: usize) {
        let settings = self.settings.clone();
        self.step(slot, Timestamp::MIN, |machine, host| {
            machine.reconfigure(settings.of(machine.symbol()), host);
            machine.clear_dropped_alerts(host);
            machine.sample_outlook(host);
        });
    }

    /// Puts it after all shards' output for the current entry.
    pub(super) fn output_last(&mut self, output: Output) {
        let key = MergeKey { input_seq: self.input_seq, due: Timestamp::MAX, symbol_id: 0 };
        self.context.io.output(key, output);
    }

    fn rewind(&mut self, present: Timestamp, resume_at: Timestamp) {
        let slots = self.open_slots().into_iter();
        let rewind = |&slot: &usize| {
            self.drive(slot, |machine, host| machine.rewind(present, resume_at, MAX_AHEAD, host))
        };
        let rewound: Vec<_> = slots.filter(rewind).collect();
        if let Some(&first) = rewound.first() {
            tracing::warn!(
                "the state of {} symbols, such as {}, held a time in the future; they go on from {resume_at:.0}",
                rewound.len(),
                self.context.symbols[first].0
            );
        }
    }
}
