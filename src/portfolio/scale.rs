//! The variance of returns over a window, relative to the sum of their bars' forecasts.

use super::member::{CLIP, Move};
use crate::market::Span;
use crate::numeric::{Ewma, square};
use crate::state::{persist, v2};

/// The windows that the prior of 1 weighs, and those that are remembered.
const MEMORY: (f64, f64) = (20.0, 8000.0);

/// A slow mean of values that come with each bar.
pub(super) fn slow_mean(window: Span, bar: Span) -> Ewma {
    let bars = window.ratio(bar);
    Ewma::with_prior(1.0, bars * MEMORY.0, bars * MEMORY.1)
}

#[derive(Debug, Clone)]
pub(super) struct Scale {
    squares: Ewma,
    lengths: Ewma,
}

impl Scale {
    pub(super) fn new(window: Span, bar: Span) -> Self {
        Self { squares: slow_mean(window, bar), lengths: slow_mean(window, bar) }
    }

    pub(super) fn get(&self) -> f64 {
        (self.squares.get() / self.lengths.get().max(1e-9)).clamp(0.02, 10.0)
    }

    pub(super) fn learn(&mut self, Move { value, period }: Move, window: Span) {
        let length = period.length().ratio(window);
        let cap = square(CLIP) * self.get() * length.max(1.0);
        self.squares.push((square(value) / window.seconds()).min(cap));
        self.lengths.push(length);
    }
}

persist!(struct Scale as v2::WindowScale { squares, lengths });
