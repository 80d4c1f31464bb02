//! The cost of a tick, a bar, a refit and a whole replay.

use std::hint::black_box;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use wavevol::wavelet::{Wavelet, modwt};
use wavevol::{Candle, EventKind, Monitor, Settings, Symbol, Tick, Timestamp};

const START: i64 = 1_767_571_200_000_000_000;
const MINUTE: Duration = Duration::from_secs(60);
/// Enough to fill the estimation window.
const WARM_BARS: usize = 40_000;
const PROGRAM: &str = env!("CARGO_BIN_EXE_wavevol");

/// A warm monitor, and prices with changing volatility that it can be fed without end.
struct Subject {
    monitor: Monitor,
    prices: Vec<f64>,
    steps: usize,
    now: i64,
}

impl Subject {
    fn warm() -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut price = 100.0;
        let mut log_sigma = 0.0_f64;
        let walk = (0..1 << 17).map(|_| {
            log_sigma = 0.99 * log_sigma + 0.06 * random.sample::<f64, _>(StandardNormal);
            price *= 1.0 + 5e-4 * log_sigma.exp() * random.sample::<f64, _>(StandardNormal);
            price
        });
        // There and back, so that the cycle has no seam.
        let mut prices: Vec<f64> = walk.collect();
        prices.extend(prices.clone().into_iter().rev());
        let monitor = Monitor::new(Symbol::new("BENCH").unwrap(), &Settings::default());
        let mut subject = Self { monitor, prices, steps: 0, now: START };
        (0..WARM_BARS).for_each(|_| _ = subject.bar());
        subject
    }

    fn price(&self) -> f64 {
        self.prices[self.steps % self.prices.len()]
    }

    /// Returns whether a refit took effect.
    fn bar(&mut self) -> bool {
        let open = self.price();
        self.steps += 1;
        let close = self.price();
        let prices = [open, 1.0001 * open.max(close), 0.9999 * open.min(close), close];
        let candle = Candle::new(Timestamp::from_nanos(self.now), MINUTE, prices, 1.0);
        self.now += MINUTE.as_nanos() as i64;
        let mut refitted = false;
        self.monitor
            .handle_candle(candle, |event| refitted |= black_box(event).kind() == EventKind::Fit)
            .unwrap();
        refitted
    }

    /// The slowest bar of a refit cycle is the one that runs the refit.
    fn refit(&mut self) -> Duration {
        let mut slowest = Duration::ZERO;
        loop {
            let began = Instant::now();
            let refitted = self.bar();
            slowest = slowest.max(began.elapsed());
            if refitted {
                return slowest;
            }
        }
    }
}

fn monitor(criterion: &mut Criterion) {
    let mut subject = Subject::warm();
    criterion
        .bench_function("bar, with its share of refits", |bencher| bencher.iter(|| subject.bar()));
    criterion.bench_function("refit of both models", |bencher| {
        bencher.iter_custom(|count| (0..count).map(|_| subject.refit()).sum());
    });
    let prices: [f64; 64] =
        std::array::from_fn(|i| subject.price() * (1.0 + 1e-5 * (i * 37 % 11) as f64));
    criterion.bench_function("tick", |bencher| {
        bencher.iter(|| {
            subject.now += 1000;
            let price = prices[(subject.now / 1000) as usize % prices.len()];
            let tick = Tick::trade(Timestamp::from_nanos(subject.now), price, 1.0);
            subject.monitor.handle_tick(black_box(tick), |event| _ = black_box(event))
        });
    });
    let series = &subject.prices[..16_384];
    criterion.bench_function("MODWT, LA8, 10 levels, 16384 values", |bencher| {
        bencher.iter(|| modwt(black_box(series), Wavelet::La8, 10));
    });
}

fn replay(criterion: &mut Criterion) {
    const ROWS: u64 = 2_000_000;
    let file = tempfile::NamedTempFile::new().unwrap();
    let simulate = format!("simulate market --symbols 10 --rate 6 --n {ROWS}");
    let made =
        Command::new(PROGRAM).args(simulate.split(' ')).stdout(file.reopen().unwrap()).status();
    assert!(made.unwrap().success());
    let mut group = criterion.benchmark_group("replay");
    group.throughput(Throughput::Elements(ROWS)).sample_size(10);
    group.bench_function("CSV ticks of 10 symbols", |bencher| {
        let mut command = Command::new(PROGRAM);
        command.arg("replay").arg(file.path()).stdout(Stdio::null()).stderr(Stdio::null());
        bencher.iter(|| assert!(command.status().unwrap().success()));
    });
    group.finish();
}

fn main() {
    let mut criterion =
        Criterion::default().warm_up_time(Duration::from_secs(1)).configure_from_args();
    monitor(&mut criterion);
    replay(&mut criterion);
    criterion.final_summary();
}
