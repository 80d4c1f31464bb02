//! What months of running require: new settings, splits, rolls, and saving the state.

use super::{ALWAYS, Machine, SessionState};
use crate::market::{Span, Symbol, Timestamp, Venue};
use crate::monitor::Host;
use crate::monitor::burst::BurstDetector;
use crate::monitor::candle_filter::CandleFilter;
use crate::monitor::forecast::{Break, Forecaster, RefitHost};
use crate::monitor::grid::Grid;
use crate::settings::{Adjustment, Schedule, Settings};
use crate::state::{Loaded, Persist, v2};

/// What an expiring contract leaves to the next.
pub(crate) type RollState = Box<v2::Learned>;

/// How a monitor stands.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Standing {
    pub(crate) is_ready: bool,
    pub(crate) epoch: Option<i64>,
    pub(crate) seq: u64,
}

impl Machine {
    pub(crate) fn symbol(&self) -> &Symbol {
        &self.stamper.symbol
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Under a session gap that is too short for the symbol, its forecasts would be far too low.
    pub(super) fn loses_variance(&self) -> bool {
        self.session_gap.is_some()
            && !self.settings.learns_session_gap
            && self.silences.are_often_breaks()
    }

    pub(super) fn is_ready(&self) -> bool {
        self.forecaster.is_ready() && !self.loses_variance()
    }

    pub(crate) fn standing(&self) -> Standing {
        Standing { is_ready: self.is_ready(), epoch: self.stamper.epoch, seq: self.stamper.seq }
    }

    /// The time of the latest event.
    pub(crate) fn now(&self) -> Timestamp {
        self.stamper.now
    }

    pub(crate) fn last_tick(&self) -> Timestamp {
        self.last_tick
    }

    pub(crate) fn set_venue(&mut self, venue: Option<Venue>) {
        self.stamper.venue = venue;
    }

    /// Takes new settings, and keeps all that is still valid under them.
    pub(crate) fn reconfigure(&mut self, settings: &Settings, host: &mut dyn RefitHost) {
        let symbol = &self.stamper.symbol;
        let before = std::mem::replace(&mut self.settings, settings.clone());
        if before.bar != settings.bar {
            self.builder.resize(settings.bar);
            self.grid = Grid::new(settings.bar, settings.market_zone.clone());
            self.bar_length = settings.bar;
            self.bar = None;
            self.jumped_in_bar = false;
            self.coarse_candle = None;
            self.last_day = None;
        }
        self.grid.set_zone(settings.market_zone.clone());
        self.silences.set_zone(settings.market_zone.clone());
        self.session_gap = (!settings.is_daily()).then_some(settings.session_gap);
        self.cleaner.prefer(settings.price);
        self.jumps.reconfigure(settings);
        self.bursts.reconfigure(settings);
        self.forecaster.reconfigure(
            symbol,
            &before,
            settings,
            self.stamper.now.max(self.last_tick),
            host,
        );
        self.splits = settings.splits_of(symbol);
        self.fast_path_until = Timestamp::MIN;
        let schedule = Schedule::of(symbol, settings);
        if schedule != self.schedule {
            self.schedule = schedule;
            self.hours = ALWAYS;
            if self.session != SessionState::Unstarted {
                self.look_up_hours(self.stamper.now);
            }
            if self.session == SessionState::Live && self.stamper.now < self.hours.start {
                self.hours.end = self.stamper.now;
            }
        }
        self.configure_alerts();
    }

    pub(super) fn next_split(&self) -> Timestamp {
        let ahead = self.splits.iter().find(|split| split.time > self.last_tick);
        ahead.map_or(Timestamp::MAX, |split| split.time)
    }

    /// Rescales what is known by each split since the last tick, for a tick of `price` at `time`.
    pub(super) fn apply_splits(&mut self, time: Timestamp, price: f64, host: &mut dyn Host) {
        if self.next_split() > time || self.session == SessionState::Unstarted {
            return;
        }
        self.resolve_jumps(host);
        let is_due = |split: &&Adjustment| self.last_tick < split.time && split.time <= time;
        let factor = self.splits.iter().filter(is_due).fold(1.0, |factor, split| {
            factor * split.factor_between(factor * self.builder.price(), price)
        });
        self.rescale(factor, host);
    }

    /// Puts the prices so far on a new scale.
    pub(super) fn rescale(&mut self, factor: f64, host: &mut dyn Host) {
        self.break_off_burst(host);
        self.jumps.forget_move();
        self.builder.rescale(factor);
        self.cleaner.rescale(factor);
        self.coarse_candle.iter_mut().for_each(|candle| candle.close *= factor);
        (self.before_break, self.before_suspect_bar) = (None, None);
        if let Some(bar) = self.bar {
            self.arm(bar, None);
        }
    }

    pub(crate) fn export_learned(&mut self, host: &mut dyn Host) -> RollState {
        self.forecaster.wait_for_refit(host);
        Box::new(v2::Learned {
            forecaster: self.forecaster.save(),
            bursts: self.bursts.save(),
            silences: self.silences.save(),
            tail_index: self.settings.tail_index,
            price: self.builder.price(),
            last_tick: self.last_tick.save(),
            session: self.session.save(),
        })
    }

    /// Replaces all that was learned by what was learned under `settings`. Its prices times
    /// `factor` are on this symbol's scale.
    pub(crate) fn import_learned(
        &mut self,
        learned: v2::Learned,
        factor: f64,
        settings: &Settings,
        host: &mut dyn Host,
    ) -> Loaded {
        let symbol = &self.stamper.symbol;
        let settings = Settings { tail_index: learned.tail_index, ..settings.clone() };
        let last_tick = Timestamp::restore(learned.last_tick)?;
        let session = SessionState::restore(learned.session)?;
        let mut forecaster = Forecaster::new(symbol, &settings);
        forecaster.load(learned.forecaster)?;
        forecaster.drop_deferred();
        forecaster.reconfigure(symbol, &settings, &self.settings, last_tick, &mut None);
        let mut bursts = BurstDetector::new(&settings);
        bursts.load(learned.bursts)?;
        self.silences.load(learned.silences)?;
        self.forecaster.wait_for_refit(host);
        self.forecaster = forecaster;
        self.bursts.take_history(bursts);
        self.fast_path_until = Timestamp::MIN;
        if self.session == SessionState::Unstarted && session != SessionState::Unstarted {
            self.builder.restart(learned.price * factor);
            self.last_tick = last_tick;
            self.session = match session {
                SessionState::Live => SessionState::Broken(Break::Outage),
                broken => broken,
            };
        }
        Ok(())
    }

    /// Takes what a warm-up has learned under the same settings, if that is more than it knows.
    pub(crate) fn warm(&mut self, learned: &v2::Learned, host: &mut dyn Host) -> Loaded {
        if self.forecaster.would_gain_by(&learned.forecaster) {
            self.import_learned(learned.clone(), 1.0, &self.settings.clone(), host)?;
            self.forecaster.rewind();
        }
        Ok(())
    }

    /// Takes back a time more than `tolerance` after `present`, and keeps all that was learned.
    /// A last tick that late is moved to before `resume_at`. Returns whether there was such a time.
    pub(crate) fn rewind(
        &mut self,
        present: Timestamp,
        resume_at: Timestamp,
        tolerance: Span,
        host: &mut dyn Host,
    ) -> bool {
        if self.stamper.now.max(self.last_tick) <= present + tolerance {
            return false;
        }
        self.interrupt(host);
        // An open bar lies in the future too.
        self.builder.close(self.typical);
        self.bar = None;
        let limit = if self.last_tick > present + tolerance { resume_at } else { present };
        self.last_tick = self.last_tick.min(limit - tolerance);
        self.stamper.now = self.last_tick;
        self.history_after = self.history_after.map(|known| known.min(self.last_tick));
        self.coarse_candle = None;
        self.last_day = None;
        self.candle_filter = CandleFilter::default();
        self.fast_path_until = Timestamp::MIN;
        self.look_up_hours(self.last_tick);
        self.forecaster.rewind();
        true
    }

    /// False if a refit is still under way, which [`snapshot`](Self::snapshot) would wait for.
    pub(crate) fn try_collect_refit(&mut self, host: &mut dyn RefitHost) -> bool {
        self.forecaster.try_collect_refit(host)
    }

    /// The whole state, a pending refit and undecided jumps included.
    pub(crate) fn snapshot(&mut self, host: &mut dyn RefitHost) -> Box<v2::Monitor> {
        self.forecaster.wait_for_refit(host);
        self.save().into()
    }

    /// `settings` are those in force when the snapshot was taken.
    pub(crate) fn restore(
        symbol: Symbol,
        settings: &Settings,
        snapshot: v2::Monitor,
    ) -> Loaded<Box<Self>> {
        let mut machine = Box::new(Self::new(symbol, settings));
        machine.load(snapshot)?;
        machine.configure_alerts();
        Ok(machine)
    }
}
