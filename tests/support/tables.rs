//! Random walks as the rows of a file, for tests to spoil.

use std::ops::RangeFrom;

use wavevol::Settings;

use super::market::{Desk, MINUTE, at};

#[derive(Debug, Clone, Copy)]
pub struct Bar {
    pub time: f64,
    /// The open, high, low and close.
    pub prices: [f64; 4],
    pub volume: f64,
}

#[derive(Debug, Clone)]
pub struct Bars(pub Vec<Bar>);

impl Bars {
    /// `sigma` is the deviation of one bar's return.
    pub fn walk(count: usize, length: f64, sigma: f64) -> Self {
        let mut desk = Desk::new(Settings::builder());
        let bar = |index: usize| {
            let mut prices = [desk.price; 4];
            for _ in 0..30 {
                desk.price *= (sigma / 30_f64.sqrt() * desk.normal()).exp();
                prices =
                    [prices[0], prices[1].max(desk.price), prices[2].min(desk.price), desk.price];
            }
            Bar { time: index as f64 * length, prices, volume: 1000.0 }
        };
        Self((0..count).map(bar).collect())
    }

    pub fn scale(&mut self, rows: std::ops::Range<usize>, factor: f64) {
        self.0[rows].iter_mut().for_each(|bar| bar.prices = bar.prices.map(|price| factor * price));
    }

    /// A move that stays.
    pub fn step(&mut self, row: usize, factor: f64) {
        self.scale(row..self.0.len(), factor);
    }

    pub fn csv(&self) -> String {
        let row = |&Bar { time, prices: [open, high, low, close], volume }: &Bar| {
            format!("{},{open},{high},{low},{close},{volume}\n", at(time))
        };
        format!("time,open,high,low,close,volume\n{}", self.0.iter().map(row).collect::<String>())
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Trade {
    pub time: f64,
    pub price: f64,
    pub size: f64,
}

#[derive(Debug, Clone)]
pub struct Trades(pub Vec<Trade>);

impl Trades {
    /// One each second.
    pub fn walk(count: usize) -> Self {
        let mut desk = Desk::new(Settings::builder());
        let trade = |second: usize| {
            desk.price *= (desk.sigma / MINUTE.sqrt() * desk.normal()).exp();
            Trade { time: second as f64, price: desk.price, size: 100.0 }
        };
        Self((0..count).map(trade).collect())
    }

    pub fn scale(&mut self, rows: RangeFrom<usize>, factor: f64) {
        self.0[rows].iter_mut().for_each(|trade| trade.price *= factor);
    }

    pub fn csv(&self) -> String {
        let row = |Trade { time, price, size }: &Trade| format!("{},{price},{size}\n", at(*time));
        format!("time,price,size\n{}", self.0.iter().map(row).collect::<String>())
    }
}
