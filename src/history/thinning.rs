//! Decides which events are stored, and in which order they give way when room is short.

use foldhash::HashMap;

use crate::market::{Event, EventKind, Payload, Span, Symbol, Timestamp, Trigger, log_return};
use crate::numeric::square;

/// With N symbols, each has one periodic event of a type stored in every N times this.
const SPACING_PER_SYMBOL: Span = Span::MILLISECOND;
/// Matrices that `--events` does not name are stored only for the dashboard's map.
const UNNAMED_MATRIX_SPACING: Span = Span::HOUR;
/// A periodic event's level counts the steps of which it is the first.
const STEPS: [Span; 3] = [Span::MINUTE, Span::MINUTE.times(15), Span::HOUR.times(4)];
/// The level of flags, alerts, statuses and the forecasts beside a flag.
pub(super) const SPARED: u8 = 4;

/// Whether events of this type come on a schedule, and so may be thinned.
pub(super) fn is_periodic(kind: EventKind) -> bool {
    use EventKind::*;
    !matches!(kind, Jump | Burst | Cojump | Alert | Status)
}

/// The bars since the symbol's last status, and the sum of their squared returns.
pub(crate) type SessionTotals = (i64, f64);

#[derive(Debug, Clone)]
pub(super) struct Row {
    pub(super) id: u64,
    pub(super) level: u8,
    pub(super) totals: Option<SessionTotals>,
    pub(super) event: Event,
}

pub(super) enum Change<'a> {
    Insert(&'a Row),
    /// Raises a stored row to [`SPARED`].
    Spare(u64),
}

/// One symbol's events of one periodic type.
#[derive(Debug)]
struct Series {
    stored_at: Timestamp,
    level: u8,
    last_id: u64,
    /// The last event, if it was left out.
    held: Option<Box<Row>>,
}

#[derive(Debug, Default)]
struct SymbolState {
    /// Symbols take turns, so that their rows do not all come at once.
    phase: Span,
    /// The last bar's close.
    price: Option<f64>,
    totals: SessionTotals,
    follows_flag: bool,
    series: Vec<(EventKind, Series)>,
}

#[derive(Debug, Default)]
pub(super) struct Thinning {
    symbols: HashMap<Symbol, SymbolState>,
    names_matrices: bool,
    /// The last id that was left out, other than of a matrix that nobody named.
    pub(super) thinned_through: u64,
}

impl SymbolState {
    fn add_bar(&mut self, price: f64) -> SessionTotals {
        self.totals = match self.price.replace(price) {
            Some(before) => (self.totals.0 + 1, self.totals.1 + square(log_return(before, price))),
            None => (0, 0.0),
        };
        self.totals
    }

    fn spare_last_forecast(&mut self, apply: &mut impl FnMut(Change)) {
        let mut forecasts = self.series.iter_mut().filter(|own| own.0 == EventKind::Forecast);
        let Some((_, series)) = forecasts.next() else { return };
        match series.held.take() {
            Some(held) => apply(Change::Insert(&Row { level: SPARED, ..*held })),
            None if series.level < SPARED => apply(Change::Spare(series.last_id)),
            None => {}
        }
        series.level = SPARED;
    }

    fn series(&mut self, kind: EventKind) -> &mut Series {
        let index = self.series.iter().position(|own| own.0 == kind).unwrap_or_else(|| {
            let new = Series { stored_at: Timestamp::MIN, level: 0, last_id: 0, held: None };
            self.series.push((kind, new));
            self.series.len() - 1
        });
        &mut self.series[index].1
    }
}

impl Thinning {
    pub(super) fn new(names_matrices: bool) -> Self {
        Self { names_matrices, ..Self::default() }
    }

    pub(super) fn take(&mut self, id: u64, event: &Event, mut apply: impl FnMut(Change)) {
        let kind = event.kind();
        let is_unnamed_matrix = kind == EventKind::Covariance && !self.names_matrices;
        let turns = SPACING_PER_SYMBOL.times(self.symbols.len() as i64);
        let spacing =
            if is_unnamed_matrix { UNNAMED_MATRIX_SPACING } else { turns.max(SPACING_PER_SYMBOL) };
        let new = || SymbolState { phase: turns, ..SymbolState::default() };
        let state = self.symbols.entry(event.symbol.clone()).or_insert_with(new);
        let phase = state.phase;
        let mut row = Row { id, level: SPARED, totals: None, event: event.clone() };
        let is_spared = match &event.payload {
            Payload::Forecast(forecast) => {
                let is_of_bar = forecast.trigger == Trigger::Bar;
                row.totals = is_of_bar.then(|| state.add_bar(forecast.price));
                std::mem::take(&mut state.follows_flag) || !is_of_bar
            }
            Payload::Outlook(outlook) => outlook.trigger != Trigger::Bar,
            Payload::Jump(_) | Payload::Burst(_) | Payload::Alert(_) => {
                state.spare_last_forecast(&mut apply);
                state.follows_flag = true;
                true
            }
            Payload::Status(_) => {
                // The last forecast of a session holds until the next.
                state.spare_last_forecast(&mut apply);
                state.price = None;
                true
            }
            _ => false,
        };
        if !is_periodic(kind) {
            return apply(Change::Insert(&row));
        }
        let series = state.series(kind);
        let since = event.time.since(series.stored_at);
        if !is_spared {
            // The fits of several models share a time, and so a level.
            let is_first_of = |&&step: &&Span| event.time.floor(step) > series.stored_at;
            row.level = match since == Span::ZERO && kind == EventKind::Fit {
                true => series.level,
                false => STEPS.iter().filter(is_first_of).count() as u8,
            };
        }
        let turn = |time: Timestamp| (time + phase).steps(spacing);
        if !is_spared && since > Span::ZERO && turn(event.time) == turn(series.stored_at) {
            self.thinned_through = if is_unnamed_matrix { self.thinned_through } else { id };
            match &mut series.held {
                Some(held) => **held = row,
                empty => *empty = Some(row.into()),
            }
            return;
        }
        *series = Series { stored_at: event.time, level: row.level, last_id: id, held: None };
        apply(Change::Insert(&row));
    }

    /// The latest events that were left out, which a restart should find.
    pub(super) fn release_held(&mut self) -> Vec<Row> {
        let all = self.symbols.values_mut().flat_map(|state| &mut state.series);
        all.filter_map(|(_, series)| series.held.take()).map(|row| *row).collect()
    }
}
