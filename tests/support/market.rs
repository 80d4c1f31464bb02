//! Drives a library `Monitor` with a random walk whose variance is known.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use wavevol::{
    Burst, Event, Fit, Forecast, Jump, JumpReason, JumpState, Monitor, Payload, Rejection,
    Settings, SettingsBuilder, Status, Symbol, Tick, Timestamp,
};

pub const MINUTE: f64 = 60.0;
pub const HOUR: f64 = 3600.0;
pub const DAY: f64 = 86_400.0;
/// The standard deviation of a minute's return, unless a test changes it.
pub const SIGMA: f64 = 5e-4;
/// Monday 3 February 2025, 00:00 UTC. Times in tests are seconds after it.
const START_NANOS: i64 = 1_738_540_800_000_000_000;

pub fn at(seconds: f64) -> Timestamp {
    Timestamp::from_nanos(START_NANOS + (seconds * 1e3).round() as i64 * 1_000_000)
}

pub fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

pub struct Desk {
    pub monitor: Monitor,
    pub events: Vec<Event>,
    pub now: f64,
    pub price: f64,
    pub sigma: f64,
    /// Seconds from one tick to the next.
    pub spacing: f64,
    random: ChaCha8Rng,
}

impl Desk {
    pub fn new(settings: SettingsBuilder) -> Self {
        let monitor = Monitor::new(Symbol::new("TEST").unwrap(), &settings.build().unwrap());
        let random = ChaCha8Rng::seed_from_u64(9);
        Self {
            monitor,
            events: Vec::new(),
            now: 0.0,
            price: 100.0,
            sigma: SIGMA,
            spacing: 2.0,
            random,
        }
    }

    /// Default settings, after five hours of ticks whose events are forgotten.
    pub fn warm() -> Self {
        let mut desk = Self::new(Settings::builder());
        desk.walk(5.0 * HOUR);
        desk.events.clear();
        desk
    }

    pub fn send(&mut self, tick: Tick) -> Result<(), Rejection> {
        self.monitor.handle_tick(tick, |event| self.events.push(event))
    }

    /// A trade that leaves the walk's own price alone, `delay` seconds on.
    pub fn print(&mut self, delay: f64, price: f64) {
        self.now += delay;
        self.send(Tick::trade(at(self.now), price, 1.0)).unwrap();
    }

    pub fn normal(&mut self) -> f64 {
        self.random.sample(StandardNormal)
    }

    pub fn walk(&mut self, duration: f64) {
        for _ in 0..(duration / self.spacing).round() as usize {
            self.price *= (self.sigma * (self.spacing / MINUTE).sqrt() * self.normal()).exp();
            self.print(self.spacing, self.price);
        }
    }

    pub fn wait(&mut self, duration: f64) {
        self.now += duration;
        self.monitor.handle_time(at(self.now), |event| self.events.push(event));
    }

    fn select<T>(&self, pick: impl Fn(&Payload) -> Option<T>) -> Vec<(Timestamp, T)> {
        self.events.iter().filter_map(|event| Some((event.time, pick(&event.payload)?))).collect()
    }

    pub fn forecasts(&self) -> Vec<(Timestamp, Forecast)> {
        self.select(
            |payload| {
                if let Payload::Forecast(found) = payload { Some(found.clone()) } else { None }
            },
        )
    }

    pub fn jumps(&self) -> Vec<(Timestamp, Jump)> {
        self.select(|payload| if let Payload::Jump(found) = payload { Some(*found) } else { None })
    }

    pub fn bursts(&self) -> Vec<(Timestamp, Burst)> {
        self.select(|payload| if let Payload::Burst(found) = payload { Some(*found) } else { None })
    }

    pub fn statuses(&self) -> Vec<(Timestamp, Status)> {
        self.select(
            |payload| if let Payload::Status(found) = payload { Some(*found) } else { None },
        )
    }

    pub fn fits(&self) -> Vec<(Timestamp, Fit)> {
        self.select(
            |payload| if let Payload::Fit(found) = payload { Some(found.clone()) } else { None },
        )
    }

    pub fn flags(&self) -> Vec<(u64, JumpState, Option<JumpReason>)> {
        self.jumps().iter().map(|(_, jump)| (jump.id, jump.state, jump.reason)).collect()
    }

    pub fn latest(&self) -> Forecast {
        let forecasts = self.events.iter().rev().filter_map(|event| match &event.payload {
            Payload::Forecast(forecast) => Some(forecast.clone()),
            _ => None,
        });
        { forecasts }.next().unwrap()
    }

    /// The latest forecast for one horizon, over the variance that `SIGMA` gives it.
    pub fn relative(&self, horizon: usize) -> f64 {
        let forecast = self.latest().horizons()[horizon];
        forecast.variance / (SIGMA * SIGMA * forecast.horizon.as_secs_f64() / MINUTE)
    }
}
