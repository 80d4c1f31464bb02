//! What a symbol's monitors said, gathered from their events.

use super::driver::Collector;
use crate::market::{
    Event, EventKind, FlagSummary, Jump, JumpState, Model, Payload, Span, State, StoredTerm,
    Symbol, Timestamp, Trigger, log_return,
};
use crate::numeric::mean;
use crate::settings::{DAY_MINUTES, Settings};

/// One bar of a session.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row {
    pub(crate) close: Timestamp,
    pub(crate) price: f64,
    pub(crate) log_return: f64,
    /// The rest of the return since the row before: that of a break, and of a bar that has no row.
    pub(super) gap: f64,
    pub(super) traded: bool,
    pub(super) session: u32,
    /// Counts trading days on the market's clock, from 0.
    pub(crate) day: usize,
    /// Of the bar's start, on the market's clock.
    pub(super) minute_of_day: usize,
}

/// A jump that was confirmed, or a burst, as of when it was first raised.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Raised {
    pub(crate) kind: EventKind,
    pub(crate) time: Timestamp,
    pub(crate) price: f64,
    pub(crate) log_return: f64,
    /// A burst's end, or else the same as `time`.
    pub(super) open_until: Timestamp,
}

/// An outlook, and the last row that it knew.
#[derive(Debug, Clone)]
pub(super) struct NotedOutlook {
    pub(super) row: usize,
    pub(super) terms: Box<[StoredTerm]>,
}

/// All that one symbol's monitors said.
#[derive(Debug)]
pub(crate) struct History {
    pub(crate) symbol: Symbol,
    pub(crate) settings: Settings,
    /// The model under test comes first.
    pub(super) models: Vec<Model>,
    pub(crate) rows: Vec<Row>,
    /// By model, horizon and row.
    pub(super) variances: Vec<Vec<Vec<f64>>>,
    /// By horizon and row.
    pub(super) bands: Vec<Vec<[f64; 3]>>,
    /// The last of each row, if they were kept.
    pub(super) outlooks: Vec<NotedOutlook>,
    /// Confirmed ones.
    pub(crate) jumps: Vec<Jump>,
    pub(crate) raised: Vec<Raised>,
    /// The `d` of each fit that converged.
    pub(crate) memory: Vec<(Model, Timestamp, f64)>,
    pub(crate) daily_pattern: Vec<(usize, f64)>,
}

impl History {
    /// `all` has one for each model.
    pub(super) fn new(
        symbol: Symbol,
        settings: Settings,
        models: Vec<Model>,
        mut all: Vec<Notes>,
        daily_pattern: Vec<(usize, f64)>,
    ) -> Self {
        all.iter_mut().for_each(Notes::end_session);
        let variances = all.iter_mut().map(|notes| std::mem::take(&mut notes.variances)).collect();
        let Notes { mut rows, bands, outlooks, jumps, raised, memory, .. } = all.swap_remove(0);
        let mut day = 0;
        let mut last_date = None;
        for row in &mut rows {
            let local = settings.market_zone.to_datetime((row.close - settings.bar).to_jiff());
            day += usize::from(
                last_date.replace(local.date()).is_some_and(|last| last != local.date()),
            );
            row.day = day;
            if settings.bar < Span::DAY {
                row.minute_of_day = 60 * local.hour() as usize + local.minute() as usize;
            }
        }
        undo_splits(&mut rows, &symbol, &settings);
        Self {
            symbol,
            settings,
            models,
            rows,
            variances,
            bands,
            outlooks: outlooks.unwrap_or_default(),
            jumps,
            raised,
            memory,
            daily_pattern,
        }
    }

    pub(crate) fn bursts(&self) -> impl Iterator<Item = &Raised> {
        self.raised.iter().filter(|flag| flag.kind == EventKind::Burst)
    }

    /// The bars that close after `from` and no later than `to`.
    pub(crate) fn rows_between(&self, from: Timestamp, to: Timestamp) -> &[Row] {
        let after = |time| self.rows.partition_point(|row| row.close <= time);
        &self.rows[after(from.min(to))..after(to)]
    }

    /// The daily pattern's mean over each of `rows`, with a mean of 1. Empty if there is none.
    pub(crate) fn pattern_of(&self, rows: &[Row]) -> Vec<f64> {
        if self.daily_pattern.is_empty() || self.settings.is_daily() {
            return Vec::new();
        }
        let mut by_minute = [None; DAY_MINUTES];
        self.daily_pattern.iter().for_each(|&(minute, factor)| by_minute[minute] = Some(factor));
        let minutes = self.settings.bar.count(Span::MINUTE).max(1) as usize;
        let factor = |row: &Row| {
            let seen =
                (0..minutes).filter_map(|i| by_minute[(row.minute_of_day + i) % DAY_MINUTES]);
            let (sum, count) = seen.fold((0.0, 0.0), |all, own| (all.0 + own, all.1 + 1.0));
            if count > 0.0 { sum / count } else { 1.0 }
        };
        let factors: Vec<f64> = rows.iter().map(factor).collect();
        let average = mean(&factors);
        factors.into_iter().map(|factor| factor / average).collect()
    }
}

/// Bars carry prices as they were traded, so a split within a session is in a row's return.
fn undo_splits(rows: &mut [Row], symbol: &Symbol, settings: &Settings) {
    for split in settings.splits_of(symbol) {
        let first = rows.partition_point(|row| row.close <= split.time);
        if let Some([before, row]) = rows.get_mut(first.wrapping_sub(1)..first + 1)
            && before.session == row.session
        {
            row.log_return -= libm::log(split.factor_between(before.price, row.price));
        }
    }
}

/// Collects one monitor's events.
#[derive(Debug, Clone, Default)]
pub(crate) struct Notes {
    rows: Vec<Row>,
    variances: Vec<Vec<f64>>,
    bands: Vec<Vec<[f64; 3]>>,
    outlooks: Option<Vec<NotedOutlook>>,
    jumps: Vec<Jump>,
    raised: Vec<Raised>,
    /// Each flag that has yet to get its verdict or its end, with when it was raised.
    open: Vec<(FlagSummary, Timestamp)>,
    memory: Vec<(Model, Timestamp, f64)>,
    last_close: Option<f64>,
    /// The next row's.
    gap: f64,
    /// A session's first bar has no close before it. It is left out, or counts from its open.
    keeps_openings: bool,
    session: u32,
}

impl Notes {
    /// Each day's first bar is kept, so that cycles stay in step.
    pub(crate) fn with_openings() -> Self {
        Self { keeps_openings: true, ..Self::default() }
    }

    pub(super) fn with_outlooks() -> Self {
        Self { outlooks: Some(Vec::new()), ..Self::default() }
    }

    fn take_flag(&mut self, flag: FlagSummary, now: Timestamp) {
        if flag.is_open {
            return self.open.push((flag, now));
        }
        let opened = self.open.extract_if(.., |(first, _)| first.is_same_flag(&flag)).next();
        if let Some((first, time)) = opened.filter(|_| flag.state != JumpState::Retracted.name()) {
            let FlagSummary { kind, price, log_return, .. } = first;
            let open_until = if kind == EventKind::Burst { now } else { time };
            self.raised.push(Raised { kind, time, price, log_return, open_until });
        }
    }

    /// The empty bars after a session's last tick were no trading time.
    fn end_session(&mut self) {
        let kept = self.rows.iter().rposition(|row| row.traded).map_or(0, |last| last + 1);
        self.rows.truncate(kept);
        if let Some(all) = &mut self.outlooks {
            all.truncate(all.partition_point(|outlook| outlook.row < kept));
        }
        self.variances.iter_mut().for_each(|series| series.truncate(kept));
        self.bands.iter_mut().for_each(|series| series.truncate(kept));
        self.last_close = None;
        self.session += 1;
    }
}

impl Collector for Notes {
    fn bars(&self) -> usize {
        self.rows.len()
    }

    fn take(&mut self, event: Event) {
        if let Some(flag) = event.payload.flag() {
            self.take_flag(flag, event.time);
        }
        match event.payload {
            Payload::Bar(bar) => {
                let opening = (self.keeps_openings && bar.high > bar.low).then_some(bar.open);
                let row = self.last_close.replace(bar.close).or(opening).map(|previous| Row {
                    close: event.time,
                    price: bar.close,
                    log_return: log_return(previous, bar.close),
                    gap: std::mem::take(&mut self.gap),
                    traded: bar.ticks > 0,
                    session: self.session,
                    day: 0,
                    minute_of_day: 0,
                });
                match row {
                    Some(row) => self.rows.push(row),
                    None => self.gap += log_return(bar.open, bar.close),
                }
            }
            Payload::Outlook(outlook) => {
                if let Some((all, row)) = self.outlooks.as_mut().zip(self.rows.len().checked_sub(1))
                {
                    all.pop_if(|last| last.row == row);
                    all.push(NotedOutlook { row, terms: outlook.terms.into_iter().collect() });
                }
            }
            Payload::Forecast(forecast) if forecast.trigger == Trigger::Bar => {
                self.variances.resize(forecast.horizons().len(), Vec::new());
                self.bands.resize(forecast.horizons().len(), Vec::new());
                for (h, f) in forecast.horizons().iter().enumerate() {
                    self.variances[h].resize(self.rows.len(), f.variance);
                    self.bands[h].resize(
                        self.rows.len(),
                        [f.variance_q05, f.variance_q95, f.value_at_risk_99],
                    );
                }
            }
            Payload::Status(status) if status.state != State::Live => self.end_session(),
            // A closing auction may have come since the session ended.
            Payload::Status(status) => {
                self.last_close = None;
                self.gap += status.log_return.unwrap_or(0.0);
            }
            Payload::Jump(jump) if jump.state == JumpState::Confirmed => self.jumps.push(jump),
            Payload::Fit(fit) if fit.converged => {
                self.memory.push((fit.model, event.time, fit.parameters()[0].value))
            }
            _ => {}
        }
    }
}
