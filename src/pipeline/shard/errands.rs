//! A shard's rare work.

use super::{Errand, Saving, Shard};
use crate::market::Timestamp;
use crate::monitor::Machine;
use crate::pipeline::outbox::{Order, Output};
use crate::pipeline::{ShardStats, SymbolStats};

impl Shard {
    #[cold]
    pub(super) fn run_errand(&mut self, errand: Errand, ring_depth: usize) {
        let slots = 0..self.seats.len();
        match errand {
            Errand::Report { rejected, turn } => {
                self.link
                    .outbox
                    .push(Order::new(turn, Timestamp::MIN, 0), Output::RejectedRow(rejected));
            }
            Errand::Finish { turn } => {
                slots.for_each(|slot| self.drive(slot, turn, Machine::finish))
            }
            Errand::Reconfigure(settings) => slots.for_each(|slot| {
                self.drive(slot, 0, |machine, _| {
                    machine.reconfigure(settings.of(machine.symbol()))
                });
            }),
            Errand::Bequeath { slot, sender } => {
                self.drive(slot as usize, 0, |machine, host| {
                    drop(sender.send(machine.export_roll(host)))
                });
            }
            Errand::Inherit { slot, roll_state, earlier, factor, settings } => {
                // The other shard fails to answer only if the run has failed.
                let Ok(roll_state) = roll_state.recv() else { return };
                self.drive(slot as usize, 0, |machine, host| {
                    match machine.import_roll(&roll_state, factor, settings.of(&earlier), host) {
                        Ok(()) => machine.reconfigure(settings.of(machine.symbol())),
                        Err(error) => tracing::error!(
                            "{} cannot continue {earlier}: {error}",
                            machine.symbol()
                        ),
                    }
                });
            }
            Errand::Save { monitors, settled } => {
                self.finish_saving();
                self.link.outbox.push(Order::new(0, Timestamp::MIN, 0), Output::Settle(settled));
                self.seats.iter_mut().for_each(|seat| seat.owes_snapshot = true);
                self.saving = Some(Saving { monitors, next: 0, size: 0 });
            }
            Errand::Clear => {
                self.finish_saving();
                self.link.desk.clear();
                (self.seats, self.agenda, self.deferred, self.link.symbols) = Default::default();
            }
            Errand::Reenact(late) => self.link.reenacting = late,
            Errand::ShardStats(reply) => {
                let symbols = self.seats.iter().map(|seat| {
                    let tally =
                        SymbolStats { ticks: seat.ticks, rejected: seat.peek().rejected().total() };
                    (seat.peek().symbol().clone(), tally)
                });
                // Whoever asked may have given up.
                let _ = reply.send(ShardStats {
                    symbols: symbols.collect(),
                    late_refits: self.link.desk.late(),
                    ring_depths: vec![ring_depth],
                    refit_queue: self.link.desk.queued(),
                    latencies: self.latencies.clone(),
                });
            }
            Errand::DailyPattern { slot, reply } => {
                drop(reply.send(self.seats[slot as usize].peek().daily_pattern()))
            }
        }
    }

    /// Copies a monitor that has not changed since the cut.
    #[cold]
    pub(super) fn save(&mut self, slot: usize) {
        let seat = &mut self.seats[slot];
        if let (true, Some(saving)) = (std::mem::take(&mut seat.owes_snapshot), &mut self.saving) {
            let mut bytes = Vec::with_capacity(saving.size + saving.size / 8);
            self.link.slot = slot;
            seat.machine().snapshot(&mut self.link, &mut bytes);
            saving.size = bytes.len();
            // A writer that has gone has reported why.
            let _ = saving.monitors.send((seat.symbol_id, bytes));
        }
    }

    /// False once no monitor is left to save.
    pub(super) fn save_next(&mut self) -> bool {
        let Some(saving) = &mut self.saving else { return false };
        let slot = saving.next;
        saving.next += 1;
        if slot < self.seats.len() {
            self.save(slot);
        } else {
            self.saving = None;
        }
        true
    }

    pub(super) fn finish_saving(&mut self) {
        while self.save_next() {}
    }
}
