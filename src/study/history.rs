//! What a symbol's monitors said, gathered from their events.

use crate::market::{
    Event, EventKind, FlagSummary, Jump, JumpState, Model, Payload, Span, State, Symbol, Timestamp,
    Trigger, log_return,
};
use crate::settings::Settings;

/// One bar of a session.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row {
    pub(crate) close: Timestamp,
    pub(crate) price: f64,
    pub(super) log_return: f64,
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
        let Notes { mut rows, bands, jumps, raised, memory, .. } = all.swap_remove(0);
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
        Self {
            symbol,
            settings,
            models,
            rows,
            variances,
            bands,
            jumps,
            raised,
            memory,
            daily_pattern,
        }
    }

    pub(crate) fn bursts(&self) -> impl Iterator<Item = &Raised> {
        self.raised.iter().filter(|flag| flag.kind == EventKind::Burst)
    }

    /// The returns of the bars that close after `from` and no later than `to`.
    pub(crate) fn returns_between(&self, from: Timestamp, to: Timestamp) -> Vec<f64> {
        self.rows
            .iter()
            .filter(|row| from < row.close && row.close <= to)
            .map(|row| row.log_return)
            .collect()
    }
}

/// Collects one monitor's events.
#[derive(Debug, Default)]
pub(super) struct Notes {
    rows: Vec<Row>,
    variances: Vec<Vec<f64>>,
    bands: Vec<Vec<[f64; 3]>>,
    jumps: Vec<Jump>,
    raised: Vec<Raised>,
    /// Each flag that has yet to get its verdict or its end, with when it was raised.
    open: Vec<(FlagSummary, Timestamp)>,
    memory: Vec<(Model, Timestamp, f64)>,
    last_close: Option<f64>,
    keeps_openings: bool,
    session: u32,
}

impl Notes {
    pub(super) fn new(keeps_openings: bool) -> Self {
        Self { keeps_openings, ..Self::default() }
    }

    pub(super) fn bars(&self) -> usize {
        self.rows.len()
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

    pub(super) fn take(&mut self, event: Event) {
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
                    traded: bar.ticks > 0,
                    session: self.session,
                    day: 0,
                    minute_of_day: 0,
                });
                self.rows.extend(row);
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
            Payload::Status(_) => self.last_close = None,
            Payload::Jump(jump) if jump.state == JumpState::Confirmed => self.jumps.push(jump),
            Payload::Fit(fit) if fit.converged => {
                self.memory.push((fit.model, event.time, fit.parameters()[0].value))
            }
            _ => {}
        }
    }

    /// The empty bars after a session's last tick were no trading time.
    fn end_session(&mut self) {
        let kept = self.rows.iter().rposition(|row| row.traded).map_or(0, |last| last + 1);
        self.rows.truncate(kept);
        self.variances.iter_mut().for_each(|series| series.truncate(kept));
        self.bands.iter_mut().for_each(|series| series.truncate(kept));
        self.last_close = None;
        self.session += 1;
    }
}
