//! Runs monitors over the input, and keeps what they said.

use std::collections::HashMap;

use rayon::prelude::*;

use crate::feed::Batches;
use crate::market::{
    Event, Jump, JumpState, Model, Notice, Observation, Payload, Rejection, Span, State, Symbol,
    Timestamp, Trigger, log_return,
};
use crate::monitor::Monitor;
use crate::pipeline::{LeapGuard, Record, RejectedRow, RunCounters, SourcePosition};
use crate::settings::{Adjustment, Settings, SettingsBySymbol};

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
    /// The `d` of each fit that converged.
    pub(crate) memory: Vec<(Model, Timestamp, f64)>,
    pub(crate) daily_pattern: Vec<(usize, f64)>,
}

impl History {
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
struct Notes {
    rows: Vec<Row>,
    variances: Vec<Vec<f64>>,
    bands: Vec<Vec<[f64; 3]>>,
    jumps: Vec<Jump>,
    memory: Vec<(Model, Timestamp, f64)>,
    last_close: Option<f64>,
    keeps_openings: bool,
    session: u32,
}

impl Notes {
    fn take(&mut self, event: Event) {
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
        self.session = self.session + 1;
    }
}

struct SymbolRun {
    symbol: Symbol,
    settings: Settings,
    runs: Vec<(Model, Monitor, Notes)>,
    waiting: Vec<(Observation, SourcePosition)>,
    /// The roll by which it has yet to take over from an earlier contract.
    roll: Option<Adjustment>,
}

impl SymbolRun {
    fn new(
        symbol: Symbol,
        settings: &Settings,
        models: &[Model],
        is_history: bool,
        keeps_openings: bool,
    ) -> Self {
        let run = |&model: &Model| {
            let mut monitor = Monitor::new(symbol.clone(), &Settings { model, ..settings.clone() });
            if is_history {
                monitor.drive(drop, |machine, host| machine.notice(Notice::HistoryBegins, host));
            }
            (model, monitor, Notes { keeps_openings, ..Notes::default() })
        };
        Self {
            runs: models.iter().map(run).collect(),
            symbol,
            settings: settings.clone(),
            waiting: Vec::new(),
            roll: None,
        }
    }

    /// Returns the rejections, which are the same for every model.
    fn catch_up(&mut self) -> Vec<RejectedRow> {
        let waiting = std::mem::take(&mut self.waiting);
        let by_model = self.runs.par_iter_mut().map(|(_, monitor, notes)| {
            let rejection = |&(ref observation, source): &(Observation, SourcePosition)| {
                let outcome = monitor.drive(
                    |event| notes.take(event),
                    |machine, host| machine.observe(observation, host),
                );
                outcome.err().map(|cause| RejectedRow { source, cause, problem: None })
            };
            waiting.iter().filter_map(rejection).collect::<Vec<_>>()
        });
        by_model.collect::<Vec<_>>().swap_remove(0)
    }

    fn into_history(mut self) -> History {
        let daily_pattern = self.runs[0].1.drive(drop, |machine, _| machine.daily_pattern());
        let finish = |(model, monitor, mut notes): (Model, Monitor, Notes)| {
            monitor.finish(|event| notes.take(event));
            notes.end_session();
            (model, notes)
        };
        let (models, mut all): (Vec<_>, Vec<_>) = self.runs.into_iter().map(finish).unzip();
        let variances = all.iter_mut().map(|notes| std::mem::take(&mut notes.variances)).collect();
        let Notes { mut rows, bands, jumps, memory, .. } = all.swap_remove(0);
        let mut day = 0;
        let mut last_date = None;
        for row in &mut rows {
            let local =
                self.settings.market_zone.to_datetime((row.close - self.settings.bar).to_jiff());
            day += usize::from(
                last_date.replace(local.date()).is_some_and(|last| last != local.date()),
            );
            row.day = day;
            if self.settings.bar < Span::DAY {
                row.minute_of_day = 60 * local.hour() as usize + local.minute() as usize;
            }
        }
        History {
            symbol: self.symbol,
            settings: self.settings,
            models,
            rows,
            variances,
            bands,
            jumps,
            memory,
            daily_pattern,
        }
    }
}

/// Feeds each symbol to one production monitor for each of our models.
pub(crate) struct BacktestDriver<'a> {
    settings: &'a SettingsBySymbol,
    models: Vec<Model>,
    /// A session's first bar has no close before it. It is left out, or counts from its open.
    keeps_openings: bool,
    max_symbols: usize,
    subjects: Vec<SymbolRun>,
    by_name: HashMap<Symbol, usize>,
    pub(crate) counters: RunCounters,
    pub(crate) rows: u64,
}

impl<'a> BacktestDriver<'a> {
    pub(crate) fn new(
        settings: &'a SettingsBySymbol,
        max_symbols: usize,
        counters: RunCounters,
    ) -> Self {
        let tested = settings.common.model;
        let others = [Model::Blend, Model::Fiegarch, Model::Lmsv]
            .into_iter()
            .filter(|&model| model != tested);
        let models = [tested].into_iter().chain(others).collect();
        Self {
            settings,
            models,
            keeps_openings: false,
            max_symbols,
            subjects: Vec::new(),
            by_name: HashMap::new(),
            counters,
            rows: 0,
        }
    }

    /// A walk that is only after the cleaned bars. It keeps each day's first, so cycles stay in step.
    pub(crate) fn for_bars(self) -> Self {
        Self { models: vec![Model::Lmsv], keeps_openings: true, ..self }
    }

    pub(crate) fn read(&mut self, batches: Batches) -> anyhow::Result<()> {
        let mut guard = LeapGuard::new();
        let mut subject_of = Vec::new();
        let mut is_history = false;
        let mut passed = Vec::new();
        for batch in batches {
            let batch = batch?;
            is_history = batch.is_history;
            self.rows += batch.records.len() as u64 + u64::from(batch.unreadable.is_some());
            subject_of.extend(
                batch.new_symbols.into_iter().map(|symbol| self.subject(symbol, is_history)),
            );
            for record in &batch.records {
                guard.admit(record, None, &mut |record, refusal| passed.push((*record, refusal)));
            }
            self.deliver(passed.drain(..), &subject_of)?;
            if let Some((source, problem)) = batch.unreadable {
                self.counters.reject(&RejectedRow {
                    source,
                    cause: Rejection::Unreadable,
                    problem: Some(problem),
                })?;
            }
        }
        guard.flush(&mut |record, refusal| passed.push((*record, refusal)));
        self.deliver(passed.drain(..), &subject_of)?;
        for (_, monitor, _) in
            self.subjects.iter_mut().flat_map(|subject| &mut subject.runs).filter(|_| is_history)
        {
            monitor.drive(drop, |machine, host| machine.notice(Notice::HistoryEnds, host));
        }
        Ok(())
    }

    fn subject(&mut self, symbol: Symbol, is_history: bool) -> Option<usize> {
        if !self.by_name.contains_key(&symbol) && self.subjects.len() < self.max_symbols {
            self.by_name.insert(symbol.clone(), self.subjects.len());
            self.subjects.push(SymbolRun::new(
                symbol.clone(),
                self.settings.of(&symbol),
                &self.models,
                is_history,
                self.keeps_openings,
            ));
            self.subjects.last_mut()?.roll = self.settings.roll_into(&symbol).cloned();
        }
        self.by_name.get(&symbol).copied()
    }

    fn deliver(
        &mut self,
        records: impl Iterator<Item = (Record, Option<Rejection>)>,
        subject_of: &[Option<usize>],
    ) -> anyhow::Result<()> {
        let mut rejections = Vec::new();
        for (Record { observation, symbol, source }, refusal) in records {
            match refusal.map_or(subject_of[symbol as usize].ok_or(Rejection::TooManySymbols), Err)
            {
                Ok(subject) => {
                    if let Some(roll) =
                        self.subjects[subject].roll.take_if(|roll| roll.time <= observation.start())
                    {
                        self.hand_over(&roll, subject, &mut rejections)?;
                    }
                    self.subjects[subject].waiting.push((observation, source));
                }
                Err(cause) => rejections.push(RejectedRow { source, cause, problem: None }),
            }
        }
        rejections.par_extend(self.subjects.par_iter_mut().flat_map(SymbolRun::catch_up));
        rejections.sort_by_key(|rejected| (rejected.source.input, rejected.source.line));
        Ok(rejections.iter().try_for_each(|rejected| self.counters.reject(rejected))?)
    }

    fn hand_over(
        &mut self,
        roll: &Adjustment,
        successor: usize,
        rejections: &mut Vec<RejectedRow>,
    ) -> anyhow::Result<()> {
        let earlier = roll.continues.as_ref().and_then(|symbol| self.by_name.get(symbol));
        let Some(Ok([earlier, successor])) =
            earlier.map(|&earlier| self.subjects.get_disjoint_mut([earlier, successor]))
        else {
            return Ok(());
        };
        rejections.extend(earlier.catch_up().into_iter().chain(successor.catch_up()));
        for ((model, from, _), (_, to, _)) in earlier.runs.iter_mut().zip(&mut successor.runs) {
            let roll_state = from.drive(drop, |machine, host| machine.export_roll(host));
            let [old, new] = [&earlier.settings, &successor.settings]
                .map(|own| Settings { model: *model, ..own.clone() });
            to.drive(drop, |machine, host| {
                machine
                    .import_roll(&roll_state, roll.factor, &old, host)
                    .map(|()| machine.reconfigure(&new))
            })?;
        }
        Ok(())
    }

    pub(crate) fn into_histories(self) -> Vec<History> {
        self.subjects.into_iter().map(SymbolRun::into_history).collect()
    }
}
