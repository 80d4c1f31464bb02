//! The state of all monitors, and its place in the journal.

use std::sync::Arc;

use super::barriers::Barriers;
use super::dedup::ResumePosition;
use super::input::ConnectionId;
use super::sequencer::Edit;
use super::symbol_table::SymbolTable;
use crate::market::{Notice, Sample, Symbol, Timestamp};
use crate::monitor::{Inline, Machine, PendingInput};
use crate::portfolio::PortfolioStage;
use crate::settings::{Settings, SettingsBySymbol};
use crate::state::{MODEL_REVISION, persist, v2};

#[derive(Debug, Clone)]
pub(crate) struct Listing {
    pub(crate) symbol: Symbol,
    pub(super) connection: ConnectionId,
    /// Whether it has taken over from an earlier contract.
    pub(super) has_rolled: bool,
}

/// All but the monitors themselves.
#[derive(Debug, Clone)]
pub(crate) struct Contents {
    /// Of the models that made the state.
    pub(crate) revision: u32,
    pub(crate) taken: Timestamp,
    /// When its run began, or it was changed by hand. No earlier segment of a journal continues it.
    pub(crate) diverged: Option<Timestamp>,
    /// The number of journal entries before the snapshot began.
    pub(crate) position: u64,
    pub(crate) settings: Arc<SettingsBySymbol>,
    pub(crate) listings: SymbolTable<Listing>,
    pub(super) resume: Option<ResumePosition>,
    pub(super) barriers: Barriers,
}

impl Contents {
    /// Of monitors that follow no connection yet.
    fn of(
        settings: Arc<SettingsBySymbol>,
        symbols: impl Iterator<Item = Symbol>,
        taken: Timestamp,
    ) -> Self {
        let listing =
            |symbol| Some(Listing { symbol, connection: ConnectionId::NONE, has_rolled: false });
        Self {
            revision: MODEL_REVISION,
            taken,
            diverged: None,
            position: 0,
            settings,
            listings: symbols.map(listing).collect(),
            resume: None,
            barriers: Barriers::default(),
        }
    }

    /// Of a monitor that runs alone.
    pub(crate) fn of_one(
        symbol: &Symbol,
        settings: &Settings,
        input: PendingInput,
        taken: Timestamp,
    ) -> Self {
        let settings = SettingsBySymbol { common: settings.clone(), ..Default::default() };
        let resume = Some(ResumePosition::of_one(symbol.clone(), input));
        // An engine that restores it gives it the time before any tick.
        let listing =
            Listing { symbol: symbol.clone(), connection: ConnectionId::FILES, has_rolled: false };
        let listings = [Some(listing)].into_iter().collect();
        Self { resume, listings, ..Self::of(settings.into(), std::iter::empty(), taken) }
    }

    /// That of the first symbol.
    pub(crate) fn pending_input(&self) -> Option<PendingInput> {
        Some(self.resume.as_ref()?.pending_input(self.symbols().next()?))
    }

    pub(crate) fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.listings.iter().map(|(_, listing)| &listing.symbol)
    }

    /// Whether `later` has other models or settings, so that there is no way back from it.
    pub(crate) fn is_altered_by(&self, later: &Self) -> bool {
        self.revision != later.revision
            || !self.settings.describe_changes(&later.settings, self.symbols()).is_empty()
    }
}

#[derive(Debug)]
pub(crate) struct SavedMonitor {
    pub(crate) machine: Box<Machine>,
    /// In a fuzzy snapshot, whose monitors are copied one by one while ticks flow, the number of
    /// entries that this one had had. Those are skipped for it when the journal is replayed.
    pub(crate) position: Option<u64>,
    /// Those that wait for the next barrier.
    pub(crate) samples: Vec<Sample>,
}

impl SavedMonitor {
    pub(crate) fn of(machine: Box<Machine>) -> Self {
        Self { machine, position: None, samples: Vec::new() }
    }
}

#[derive(Debug)]
pub(crate) struct Snapshot {
    pub(crate) contents: Contents,
    /// In the order of the listings.
    pub(crate) monitors: Vec<SavedMonitor>,
    /// In a fuzzy snapshot it is no older than any monitor, and skips the barriers that it has had.
    pub(crate) portfolios: Option<Box<PortfolioStage>>,
}

impl Snapshot {
    /// Of monitors that follow no connection yet.
    pub(crate) fn of(
        settings: Arc<SettingsBySymbol>,
        machines: impl IntoIterator<Item = Box<Machine>>,
        taken: Timestamp,
    ) -> Self {
        let monitors: Vec<_> = machines.into_iter().map(SavedMonitor::of).collect();
        let symbols = monitors.iter().map(|own| own.machine.symbol().clone());
        Self { contents: Contents::of(settings, symbols, taken), monitors, portfolios: None }
    }

    pub(crate) fn machines(&self) -> impl Iterator<Item = &Machine> {
        self.monitors.iter().map(|monitor| &*monitor.machine)
    }

    pub(crate) fn reconfigure(&mut self, settings: Arc<SettingsBySymbol>) {
        for SavedMonitor { machine, .. } in &mut self.monitors {
            machine.reconfigure(settings.of(machine.symbol()), &mut None);
        }
        self.contents.settings = settings;
    }

    /// False if there is no such symbol.
    pub(crate) fn edit(&mut self, symbol: &Symbol, edit: Edit, now: Timestamp) -> bool {
        let Contents { listings, resume, diverged, .. } = &mut self.contents;
        let found = listings.iter().enumerate().find(|(_, (_, listing))| listing.symbol == *symbol);
        let Some((index, (symbol_id, _))) = found else { return false };
        match edit {
            Edit::Remove => {
                listings.remove(symbol_id);
                self.monitors.remove(index);
            }
            Edit::Reset => self.monitors[index]
                .machine
                .notice(Notice::Reset, &mut Inline { emit: drop, refit: &mut None }),
        }
        resume.iter_mut().for_each(|resume| resume.forget(symbol));
        *diverged = Some(now);
        true
    }

    pub(crate) fn is_fuzzy(&self) -> bool {
        self.monitors.iter().any(|monitor| monitor.position.is_some())
    }
}

persist!(struct Listing as v2::Listing { symbol, connection, has_rolled });
persist!(struct Contents as v2::Contents { revision, taken, diverged, position, settings, listings, resume, barriers });
