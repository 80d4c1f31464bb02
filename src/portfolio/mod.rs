//! Portfolios: the stage after the monitors. It has no I/O, thread or clock.
//!
//! ```text
//! members' samples ─ wait for the watermark → in the order of time and of names → events
//! ```
//!
//! Its events depend on the samples alone, and not on how often the watermark moves. A sample
//! that comes after the watermark has passed it is late: it is learned, but changes no past event.

mod cojump;
mod correlation;
mod days;
mod factors;
mod forecast;
mod machine;
mod member;
mod pairs;
mod quantile;
mod ring;
mod scale;
mod variance;
mod variance_ratio;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use correlation::{MAX_PAIRWISE, memory_for};

use crate::market::{Event, EventKind, Hours, Sample, SampleKind, Span, Symbol, Timestamp};
use crate::settings::{MAX_MATRIX, SettingsBySymbol};
use crate::state::{Loaded, Persist, v2};
use cojump::Flag;
use machine::Portfolio;
use member::Member;

/// Which events the stage makes.
#[derive(Debug, Clone)]
pub(crate) struct Wanted {
    pub(crate) events: Vec<EventKind>,
    /// A portfolio with more members has no `covariance` events.
    pub(crate) max_matrix: usize,
}

impl Wanted {
    pub(crate) fn of(events: &[EventKind]) -> Self {
        Self { events: events.into(), max_matrix: MAX_MATRIX }
    }
}

/// What one step of the stage has made.
pub(crate) struct Output<'a> {
    wanted: &'a Wanted,
    /// Each with its place among all the stage's events, wanted or not.
    pub(crate) events: Vec<(u64, Event)>,
    /// The place of the last.
    pub(crate) count: u64,
}

/// Follows the samples of all journal entries so far.
#[derive(Debug, Clone)]
pub(crate) struct Barrier {
    /// Counts from the journal's start.
    pub(crate) number: u64,
    pub(crate) watermark: Timestamp,
    pub(crate) kind: BarrierKind,
    pub(crate) settings: Arc<SettingsBySymbol>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum BarrierKind {
    Ordinary,
    /// The watermark before it lay in the future.
    Rewind,
    /// The input has ended, so no sample need wait.
    Last,
}

/// A barrier with the samples since the one before.
#[derive(Debug, Clone)]
pub(crate) struct Report {
    pub(crate) barrier: Barrier,
    pub(crate) samples: Vec<(Symbol, Sample)>,
}

#[derive(Debug, Clone)]
pub(crate) struct PortfolioStage {
    /// Both in the order of their names.
    members: Vec<Member>,
    portfolios: Vec<Portfolio>,
    /// By the watermark that covers them.
    queue: BTreeMap<Timestamp, Vec<(Symbol, Sample)>>,
    watermark: Timestamp,
    last_barrier: u64,
    events: u64,
    /// What the rest is laid out for.
    settings: Option<Arc<SettingsBySymbol>>,
    /// Each member's place, and those of its portfolios.
    places: foldhash::HashMap<Symbol, (usize, Vec<usize>)>,
    lookback: Span,
}

impl Default for PortfolioStage {
    fn default() -> Self {
        Self {
            members: Vec::new(),
            portfolios: Vec::new(),
            queue: BTreeMap::new(),
            watermark: Timestamp::MIN,
            last_barrier: 0,
            events: 0,
            settings: None,
            places: Default::default(),
            lookback: Span::ZERO,
        }
    }
}

impl PortfolioStage {
    /// Skips a report that a restored state holds already.
    pub(crate) fn take_report<'a>(&mut self, report: Report, wanted: &'a Wanted) -> Output<'a> {
        let Report { barrier: Barrier { number, watermark, kind, settings }, samples } = report;
        if number <= self.last_barrier && watermark <= self.watermark {
            return self.advance(Timestamp::MIN, wanted);
        }
        self.last_barrier = number;
        self.configure(&settings);
        if kind == BarrierKind::Rewind {
            self.rewind(watermark);
        }
        self.enqueue(samples);
        if kind != BarrierKind::Last {
            return self.advance(watermark, wanted);
        }
        let last = self.queue.last_key_value().map_or(watermark, |(&last, _)| last.max(watermark));
        let mut out = self.advance(last, wanted);
        for portfolio in &mut self.portfolios {
            portfolio.report_cojump(&self.members, self.watermark, &mut out);
        }
        self.events = out.count;
        out
    }

    /// Keeps all that is known of the members and portfolios that stay.
    pub(crate) fn configure(&mut self, settings: &Arc<SettingsBySymbol>) {
        if self.settings.as_ref().is_some_and(|own| Arc::ptr_eq(own, settings)) {
            return;
        }
        self.settings = Some(settings.clone());
        let mut members: BTreeMap<_, _> =
            self.members.drain(..).map(|own| (own.symbol.clone(), own)).collect();
        let mut portfolios: BTreeMap<_, _> =
            self.portfolios.drain(..).map(|own| (own.definition.name.clone(), own)).collect();
        self.places.clear();
        let Some(all) = &settings.portfolios else { return };
        for (place, symbol) in all.members.iter().enumerate() {
            let new = || Member::new(symbol.clone(), settings.of(symbol).bar);
            self.members.push(members.remove(symbol).unwrap_or_else(new));
            self.places.insert(symbol.clone(), (place, Vec::new()));
        }
        for (index, definition) in all.definitions.iter().enumerate() {
            let place = |symbol| {
                let (place, holders) = self.places.get_mut(symbol)?;
                holders.push(index);
                Some(*place)
            };
            let places = definition.symbols.iter().filter_map(place).collect();
            let name = &definition.name;
            let mut own = portfolios.remove(name).unwrap_or_else(|| Portfolio::new(name.clone()));
            own.configure(
                definition,
                places,
                (settings, all.every),
                (&self.members, self.watermark),
            );
            self.portfolios.push(own);
        }
        self.lookback = self.portfolios.iter().map(Portfolio::lookback).fold(Span::ZERO, Span::max);
    }

    /// Takes the watermark back, and forgets what is stamped later.
    pub(crate) fn rewind(&mut self, watermark: Timestamp) {
        if watermark < self.watermark {
            self.watermark = watermark;
            self.queue.clear();
            self.members.iter_mut().for_each(|member| member.rewind(watermark));
            self.portfolios.iter_mut().for_each(Portfolio::rewind);
        }
    }

    pub(crate) fn enqueue(&mut self, samples: Vec<(Symbol, Sample)>) {
        for (symbol, sample) in samples {
            self.queue.entry(sample.covered_at()).or_default().push((symbol, sample));
        }
    }

    /// Takes every sample up to `watermark`, and does all that falls due until then.
    pub(crate) fn advance<'a>(&mut self, watermark: Timestamp, wanted: &'a Wanted) -> Output<'a> {
        let mut out = Output { wanted, events: Vec::new(), count: self.events };
        let mut skipped = 0;
        while let Some(late) = self.queue.first_entry().filter(|own| *own.key() <= self.watermark) {
            let samples = late.remove();
            self.take_samples(samples, self.watermark + Span::NANOSECOND, &mut skipped);
        }
        loop {
            // Each member reports the same crash.
            let count = std::mem::take(&mut skipped);
            self.portfolios.iter_mut().for_each(|portfolio| portfolio.skip_numbers(count));
            let next_sample =
                self.queue.first_key_value().map_or(Timestamp::MAX, |(&time, _)| time);
            let now = self.portfolios.iter().map(Portfolio::due).fold(next_sample, Timestamp::min);
            if now > watermark || now == Timestamp::MAX {
                break;
            }
            let samples = self.queue.remove(&now).unwrap_or_default();
            self.take_samples(samples, now, &mut skipped);
            for portfolio in self.portfolios.iter_mut().filter(|own| own.due() <= now) {
                portfolio.advance(now, &self.members, &mut out);
            }
        }
        self.watermark = self.watermark.max(watermark);
        self.events = out.count;
        out
    }

    fn take_samples(
        &mut self,
        mut samples: Vec<(Symbol, Sample)>,
        now: Timestamp,
        skipped: &mut u64,
    ) {
        samples.sort_by(|a, b| a.0.cmp(&b.0));
        for (symbol, sample) in samples {
            let Some((place, holders)) = self.places.get(&symbol) else { continue };
            let (member, time) = (&mut self.members[*place], sample.time);
            let is_late = sample.covered_at() < now;
            let mut tell = |note: &dyn Fn(&mut Portfolio)| {
                holders.iter().for_each(|&index| note(&mut self.portfolios[index]))
            };
            let day = match sample.kind {
                SampleKind::Bar(bar) => member
                    .take_bar(time, &bar, self.lookback)
                    .inspect(|_| tell(&|own| own.note_bar(time, now))),
                SampleKind::Resumed { log_return, is_closure } => {
                    member.resume(time, log_return, is_closure)
                }
                SampleKind::Day { log_return } => Some(member.take_day(time, log_return)),
                SampleKind::Flag { at, log_return, is_jump } => {
                    tell(&|own| {
                        own.note_flag(&symbol, Flag { time, at, log_return, is_jump }, now)
                    });
                    None
                }
                SampleKind::Forecast(structure) => {
                    if member.structure.as_ref().is_none_or(|(made, _)| *made < time) {
                        let is_of_bar = !structure.horizons.is_empty();
                        if is_of_bar
                            && structure.hours != Hours::Closed
                            && !(is_late && structure.is_history)
                        {
                            tell(&|own| own.note_forecast(now, structure.is_history));
                        }
                        member.structure = Some((time, *structure));
                    }
                    None
                }
                SampleKind::SkipNumbers(count) => {
                    *skipped = count.max(*skipped);
                    None
                }
            };
            day.into_iter().for_each(|day| tell(&|own| own.note_day(day)));
        }
    }
}

impl Persist for PortfolioStage {
    type State = v2::PortfolioStage;

    fn save(&self) -> Self::State {
        v2::PortfolioStage {
            members: self.members.save(),
            portfolios: self.portfolios.save(),
            queue: self.queue.values().flatten().map(Persist::save).collect(),
            watermark: self.watermark.save(),
            last_barrier: self.last_barrier,
            events: self.events,
        }
    }

    /// It has no settings until it is configured.
    fn restore(state: Self::State) -> Loaded<Self> {
        let mut stage = Self {
            members: Persist::restore(state.members)?,
            portfolios: state
                .portfolios
                .into_iter()
                .map(Portfolio::restored)
                .collect::<Loaded<_>>()?,
            watermark: Timestamp::from_nanos(state.watermark),
            last_barrier: state.last_barrier,
            events: state.events,
            ..Self::default()
        };
        stage.enqueue(Persist::restore(state.queue)?);
        Ok(stage)
    }
}
