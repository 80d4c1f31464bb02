//! Builds a bar, and measures its variance.

use std::f64::consts::LN_2;

use crate::market::{Bar, Candle, Period, Span, Timestamp, log_return};
use crate::numeric::{Ewma, square};
use crate::state::{persist, v2};

/// A bar is cut into this many samples. The sum of their squared ranges is a finer measure of
/// variance than the bar's own range, and unlike tick returns it counts each bounce only once.
const SAMPLES_PER_BAR: f64 = 12.0;
/// The share of the finer measure in a bar's variance; the range has the rest.
const FINE_SHARE: f64 = 0.5;
/// A bar counts as at most this many typical ones when the two measures are compared.
const COMPARISON_CAP: f64 = 8.0;

/// Parkinson's estimate of the variance behind a range.
pub(super) fn range_variance(low: f64, high: f64) -> f64 {
    square(log_return(low, high)) / (4.0 * LN_2)
}

/// What the models learn from one bar.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Measured {
    pub(super) variance: f64,
    pub(super) log_return: f64,
    pub(super) volume: f64,
    /// The input has no sizes, so `volume` is the number of ticks.
    pub(super) counts_ticks: bool,
}

/// Several ticks that enter a bar together.
#[derive(Debug, Clone, Copy)]
pub(super) struct Run {
    pub(super) first: f64,
    pub(super) high: f64,
    pub(super) low: f64,
    pub(super) last: f64,
    pub(super) ticks: u64,
    pub(super) volume: f64,
}

impl Run {
    pub(super) fn of(price: f64, volume: f64) -> Self {
        Self { first: price, high: price, low: price, last: price, ticks: 1, volume }
    }

    /// No ticks yet, at the last known price.
    fn empty(last: f64) -> Self {
        Self { high: 0.0, low: f64::INFINITY, ticks: 0, ..Self::of(last, 0.0) }
    }

    #[inline]
    pub(super) fn extend(&mut self, later: &Self) {
        if self.ticks == 0 {
            self.first = later.first;
        }
        self.high = if later.high > self.high { later.high } else { self.high };
        self.low = if later.low < self.low { later.low } else { self.low };
        self.last = later.last;
        self.ticks += later.ticks;
        self.volume += later.volume;
    }
}

/// The part of a [`BarBuilder`] that an ordinary tick changes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Current {
    run: Run,
    sum: f64,
    moved: f64,
    moves: f64,
}

impl Current {
    pub(super) fn ticks(&self) -> u64 {
        self.run.ticks
    }

    #[inline(always)]
    pub(super) fn add_tick(&mut self, price: f64, size: f64) {
        let change = (price - self.run.last).abs();
        self.moved += change;
        self.moves += f64::from(u8::from(change > 1e-13 * price));
        self.sum += price;
        self.run.extend(&Run::of(price, size));
    }
}

/// Puts a finer measure on the scale of the range, so that a monitor can pass from candles to
/// ticks without a step in level.
#[derive(Debug, Clone, Copy)]
struct Rescaler {
    range: Ewma,
    fine: Ewma,
}

impl Rescaler {
    fn new() -> Self {
        Self { range: Ewma::new(10_000.0), fine: Ewma::new(10_000.0) }
    }

    fn combine(&mut self, range: f64, fine: f64, typical: f64) -> f64 {
        let unit = typical.max(range.max(fine) / COMPARISON_CAP);
        self.range.push(range / unit);
        self.fine.push(fine / unit);
        match self.fine.get() {
            0.0 => range,
            mean => range + FINE_SHARE * (fine * self.range.get() / mean - range),
        }
    }
}

#[derive(Debug)]
pub(super) struct BarBuilder {
    /// The ticks of the current sample.
    sample: Run,
    sample_sum: f64,
    /// The sum and the number of price changes from tick to tick.
    moved: f64,
    moves: f64,
    /// The earlier samples since the bar began, or since an outage within it.
    run: Run,
    pub(super) sample_end: Timestamp,
    sample_length: Span,
    /// Mean prices of the last samples, newest first.
    samples: [f64; 3],
    /// The price that the return is measured from.
    reference: f64,
    /// The part of this bar before an outage, with its range variance and return.
    earlier: (Run, f64, f64),
    fine_variance: f64,
    from_candles: bool,
    /// Whether any tick has had a size.
    has_sizes: bool,
    /// One for ticks and one for candles.
    rescalers: [Rescaler; 2],
    /// Fading sums of `moved`, relative to the price, and of `moves`.
    typical_move: (f64, f64),
    total_moves: f64,
}

impl BarBuilder {
    pub(super) fn new(length: Span) -> Self {
        Self {
            run: Run::empty(1.0),
            sample: Run::empty(1.0),
            sample_sum: 0.0,
            moved: 0.0,
            moves: 0.0,
            sample_end: Timestamp::MIN,
            sample_length: length * SAMPLES_PER_BAR.recip() + Span::NANOSECOND,
            samples: [1.0; 3],
            reference: 1.0,
            earlier: (Run::empty(1.0), 0.0, 0.0),
            fine_variance: 0.0,
            from_candles: false,
            has_sizes: false,
            rescalers: [Rescaler::new(); 2],
            typical_move: (0.0, 0.0),
            total_moves: 0.0,
        }
    }

    /// Drops the open bar, and builds bars of `length` from now on.
    pub(super) fn resize(&mut self, length: Span) {
        let Self { has_sizes, typical_move, total_moves, .. } = *self;
        let price = self.price();
        *self = Self { has_sizes, typical_move, total_moves, ..Self::new(length) };
        self.restart(price);
    }

    /// Forgets what closed bars have shown, but that a typical one has this variance.
    pub(super) fn forget_closed_bars(&mut self, variance: f64) {
        self.rescalers = [Rescaler::new(); 2];
        self.typical_move = (self.typical_move().min(variance.sqrt()), 1.0);
    }

    /// The last accepted price.
    pub(super) fn price(&self) -> f64 {
        self.sample.last
    }

    #[inline]
    pub(super) fn current(&self) -> Current {
        Current { run: self.sample, sum: self.sample_sum, moved: self.moved, moves: self.moves }
    }

    #[inline]
    pub(super) fn set_current(&mut self, Current { run, sum, moved, moves }: Current) {
        self.sample = run;
        self.sample_sum = sum;
        self.moved = moved;
        self.moves = moves;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.sample.ticks + self.run.ticks + self.earlier.0.ticks == 0
    }

    /// The mean size of a price change from one tick to the next, relative to the price. It is
    /// at least the price step, and takes in the bounce between bid and ask.
    pub(super) fn typical_move(&self) -> f64 {
        self.typical_move.0 / self.typical_move.1.max(f64::MIN_POSITIVE)
    }

    /// The number of price changes in all closed bars.
    pub(super) fn total_moves(&self) -> f64 {
        self.total_moves
    }

    /// The mean price over the last few samples: the first half of the jump test's wavelet.
    pub(super) fn recent_price(&self) -> f64 {
        (self.sample_mean() + self.samples.iter().sum::<f64>()) / 4.0
    }

    fn sample_mean(&self) -> f64 {
        if self.sample.ticks > 0 {
            self.sample_sum / self.sample.ticks as f64
        } else {
            self.price()
        }
    }

    /// Continues from `price` after a break, leaving the move to it out of every measure.
    pub(super) fn restart(&mut self, price: f64) {
        self.end_sample();
        if self.run.ticks > 0 {
            let so_far = self.so_far();
            self.earlier.0.extend(&self.run);
            self.earlier.1 = so_far.variance;
            self.earlier.2 = so_far.log_return;
        }
        self.run = Run::empty(price);
        self.reference = price;
        self.samples = [price; 3];
        self.sample = self.run;
    }

    /// Goes on from `price` in the place of the only tick since the restart.
    pub(super) fn replace_first_tick(&mut self, price: f64) {
        self.sample = Run::empty(price);
        self.sample_sum = 0.0;
        self.restart(price);
    }

    /// Puts every price so far on a new scale, as after a split.
    pub(super) fn rescale(&mut self, factor: f64) {
        for Run { first, high, low, last, .. } in
            [&mut self.sample, &mut self.run, &mut self.earlier.0]
        {
            [first, high, low, last].into_iter().for_each(|price| *price *= factor);
        }
        let sums = [&mut self.sample_sum, &mut self.moved, &mut self.reference];
        sums.into_iter().chain(&mut self.samples).for_each(|price| *price *= factor);
    }

    /// Begins the sample that holds `time`, if the current one has ended.
    pub(super) fn reach(&mut self, time: Timestamp, bar: Period) {
        if time >= self.sample_end {
            self.end_sample();
            let finished = time.since(bar.start).count(self.sample_length);
            self.sample_end = bar.end.min(bar.start + self.sample_length.times(finished + 1));
        }
    }

    #[inline]
    pub(super) fn add_tick(&mut self, price: f64, size: f64) {
        let mut current = self.current();
        current.add_tick(price, size);
        self.set_current(current);
    }

    #[inline]
    pub(super) fn add_run(&mut self, run: &Run) {
        self.sample.extend(run);
        self.sample_sum += run.last * run.ticks as f64;
    }

    pub(super) fn add_volume(&mut self, size: f64) {
        self.run.volume += size;
    }

    /// If the candle `lacks_range`, its squared return stands in for the range that the others have.
    pub(super) fn add_candle(&mut self, candle: &Candle, lacks_range: bool) {
        let Candle { open, high, low, close, volume, .. } = *candle;
        self.end_sample();
        if lacks_range {
            let shortfall = range_variance(self.price(), close) * (4.0 * LN_2 - 1.0);
            self.earlier.1 += shortfall;
            self.fine_variance += shortfall;
        }
        self.fine_variance += range_variance(low.min(self.price()), high.max(self.price()));
        self.from_candles = true;
        self.samples = [close; 3];
        self.run.extend(&Run { first: open, high, low, last: close, ticks: 1, volume });
        self.sample.last = close;
    }

    fn end_sample(&mut self) {
        self.sample_end = Timestamp::MIN;
        if self.sample.ticks > 0 {
            let (high, low) =
                (self.sample.high.max(self.run.last), self.sample.low.min(self.run.last));
            // The log range to second order, without the logarithm.
            let range = 2.0 * (high - low) / (high + low);
            self.fine_variance += if range > 1e-13 { square(range) } else { 0.0 };
            self.samples = [self.sample_mean(), self.samples[0], self.samples[1]];
            self.run.extend(&self.sample);
            self.sample = Run::empty(self.price());
            self.sample_sum = 0.0;
        }
    }

    /// The bar as it stands, measured by its range with the previous close counted in.
    pub(super) fn so_far(&self) -> Measured {
        let (earlier, earlier_variance, earlier_return) = self.earlier;
        let mut run = self.run;
        run.extend(&self.sample);
        let range = range_variance(run.low.min(self.reference), run.high.max(self.reference));
        let volume = earlier.volume + run.volume;
        let counts_ticks = !self.from_candles && !self.has_sizes && volume == 0.0;
        Measured {
            variance: earlier_variance + range,
            log_return: earlier_return + log_return(self.reference, self.price()),
            volume: if counts_ticks { (earlier.ticks + run.ticks) as f64 } else { volume },
            counts_ticks,
        }
    }

    /// Closes the bar. `typical` is the variance that was expected of it.
    pub(super) fn close(&mut self, typical: f64) -> (Bar, Measured) {
        let close = self.price();
        if self.is_empty() {
            let bar = Bar { open: close, high: close, low: close, close, ticks: 0, variance: 0.0 };
            return (bar, Measured::default());
        }
        self.end_sample();
        let mut measured = self.so_far();
        self.has_sizes |= !self.from_candles && !measured.counts_ticks;
        let rescaler = &mut self.rescalers[usize::from(self.from_candles)];
        measured.variance = rescaler.combine(measured.variance, self.fine_variance, typical);

        let mut whole = self.earlier.0;
        whole.extend(&self.run);

        // Remembers the last hundred or so changes, and at least this bar's.
        let kept = 100.0 / (100.0 + self.moves);
        self.typical_move.0 = kept * self.typical_move.0 + self.moved / close;
        self.typical_move.1 = kept * self.typical_move.1 + self.moves;
        self.total_moves += self.moves;
        self.moved = 0.0;
        self.moves = 0.0;
        self.fine_variance = 0.0;
        self.from_candles = false;
        self.run = Run::empty(close);
        self.reference = close;
        self.earlier = (self.run, 0.0, 0.0);
        let Run { first: open, high, low, ticks, .. } = whole;
        (Bar { open, high, low, close, ticks, variance: measured.variance }, measured)
    }
}

persist!(struct Measured as v2::Measured { variance, log_return, volume, counts_ticks });
persist!(struct Run as v2::Run { first, high, low, last, ticks, volume });
persist!(struct Rescaler as v2::Rescaler { range, fine });
persist!(struct BarBuilder as v2::BarBuilder {
    sample, sample_sum, moved, moves, run, sample_end, samples, reference, earlier, fine_variance,
    from_candles, has_sizes, rescalers, typical_move, total_moves; derived sample_length
});
