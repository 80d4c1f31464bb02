//! Simulated returns of each model.

mod market;

use anyhow::ensure;

pub use market::{MarketOptions, MarketTicks, SimulatedTick, simulate_market};

use crate::error::{Error, ErrorKind, Usage};
use crate::model::fiegarch::{self, Jumps};
use crate::model::glmsv::{self, Factor, MAX_ORDER};
use crate::model::larch::{self, ARCH_LAGS, simulate_figarch};
use crate::model::{DEFAULT_LAGS, LOG_SQUARE_VARIANCE, Random, Simulated, lmsv};
use crate::options::options;

const PUBLISHED: fiegarch::Fiegarch = fiegarch::Fiegarch::PUBLISHED;

options! {
    /// How much to [`simulate`].
    SimulateOptions {
        /// The number of returns, up to 2^24. Default: 16,384.
        n: usize = 16_384; 1..=1 << 24,
        /// How many past values the process remembers, up to 2^22. Default: 65,536, but 10,000 for
        /// LARCH and FIGARCH.
        lags: Option<usize>; 1..=1 << 22,
        /// The same seed gives the same returns.
        seed: u64 = 1,
    }
}

options! {
    /// FIEGARCH(1,d,2). The defaults are the design of Kraicová and Baruník.
    Fiegarch {
        /// The memory, from -0.5 to 0.99.
        d: f64 = PUBLISHED.d; -0.5..=0.99,
        /// The mean log variance.
        omega: f64 = PUBLISHED.omega; -100.0..=100.0,
        /// The moving-average coefficient.
        alpha: f64 = PUBLISHED.alpha; -3.0..=3.0,
        /// The autoregressive coefficient.
        beta: f64 = PUBLISHED.beta; -0.999..=0.999,
        /// The effect of a return's sign.
        theta: f64 = PUBLISHED.theta; -2.0..=2.0,
        /// The effect of a return's size.
        gamma: f64 = PUBLISHED.gamma; -2.0..=2.0,
        /// Add Poisson jumps. Giving their rate or their size does so too.
        jumps: bool = false,
        /// The mean number of jumps a period. Default: 0.028.
        jump_rate: Option<f64>; 0.0..=10.0,
        /// The standard deviation of a jump. Default: 0.2.
        jump_sd: Option<f64>; 0.0..=1e20,
    }
}

options! {
    /// Long-memory stochastic volatility.
    Lmsv {
        /// The memory, from -0.5 to 0.99. Default: 0.4.
        d: f64 = 0.4; -0.5..=0.99,
        /// The autoregressive coefficient. Default: 0.
        phi: f64 = 0.0; -0.999..=0.999,
        /// The variance of the shocks to the log variance. Default: 0.5.
        sigma_eps2: f64 = 0.5; 0.0..=20.0,
        /// The typical size of a return. Default: 0.01.
        sigma: f64 = 0.01; 1e-20..=1e20,
    }
}

options! {
    /// Stochastic volatility with persistent cycles.
    Glmsv {
        /// Each factor's memory, below 0.5. Default: one of 0.3.
        d: Vec<f64> = vec![0.3]; 0.0..=0.5,
        /// Each factor's frequency, in cycles a sample. Default: one of 0.3.
        frequency: Vec<f64> = vec![0.3]; 0.0..=0.5,
        /// The autoregressive coefficients. Default: one of 0.4.
        phi: Vec<f64> = vec![0.4]; -4.0..=4.0,
        /// The moving-average coefficients. Default: one of 0.1.
        theta: Vec<f64> = vec![0.1]; -4.0..=4.0,
        /// The variance of the shocks to the log variance. Default: 1.
        sigma_eps2: f64 = 1.0; 0.0..=20.0,
        /// The typical size of a return. Default: 0.01.
        sigma: f64 = 0.01; 1e-20..=1e20,
    }
}

options! {
    /// Linear ARCH.
    Larch {
        /// The memory, up to 0.5. Default: 0.25.
        d: f64 = 0.25; 0.0..=0.5,
        /// The autoregressive coefficient of the weights. Default: 0.
        phi: f64 = 0.0; -0.999..=0.999,
        /// The moving-average coefficient of the weights. Default: 0.
        theta: f64 = 0.0; -1.0..=1.0,
    }
}

options! {
    /// FIGARCH(0,d,0).
    Figarch {
        /// The memory, up to 1. Default: 0.5.
        d: f64 = 0.5; 0.0..=1.0,
    }
}

macro_rules! processes {
    ($($name:ident),+) => {
        /// A model with its parameters.
        #[derive(Debug, Clone)]
        #[non_exhaustive]
        pub enum Process {
            $(#[doc = concat!("See [`", stringify!($name), "`].")] $name($name),)+
        }

        $(impl From<$name> for Process {
            fn from(model: $name) -> Self {
                Self::$name(model)
            }
        })+

        impl Process {
            fn check_ranges(&self) -> Result<(), Usage> {
                match self {
                    $(Self::$name(model) => model.check_ranges(),)+
                }
            }
        }
    };
}

processes!(Fiegarch, Lmsv, Glmsv, Larch, Figarch);

/// Draws returns with normal shocks.
///
/// ```
/// use wavevol::offline::{Lmsv, SimulateOptions, simulate};
///
/// let series = simulate(Lmsv::default().d(0.3), &SimulateOptions::default().n(1000).seed(7))?;
/// assert_eq!((series.returns.len(), series.variances.len()), (1000, 1000));
/// # Ok::<(), wavevol::Error>(())
/// ```
///
/// # Errors
///
/// If a parameter is out of range, or the variance explodes.
pub fn simulate(
    process: impl Into<Process>,
    options: &SimulateOptions,
) -> Result<Simulated, Error> {
    run(process.into(), options).map_err(|error| Error::of(ErrorKind::Options.mark(error)))
}

fn run(process: Process, options: &SimulateOptions) -> anyhow::Result<Simulated> {
    options.check_ranges()?;
    process.check_ranges()?;
    let (n, random) = (options.n, &mut Random::new(options.seed));
    let [lags, arch_lags] = [DEFAULT_LAGS, ARCH_LAGS].map(|usual| options.lags.unwrap_or(usual));
    let series = match process {
        Process::Fiegarch(own) => own.simulate(n, lags, random),
        Process::Lmsv(Lmsv { d, phi, sigma_eps2: shock_variance, sigma }) => {
            let model = lmsv::Lmsv { d, phi, shock_variance, noise_variance: LOG_SQUARE_VARIANCE };
            model.simulate(sigma, n, lags, random)
        }
        Process::Glmsv(own) => own.model()?.simulate(own.sigma, n, lags, random),
        Process::Larch(Larch { d, phi, theta }) => {
            let model = larch::Larch { d, phi, theta };
            let sum = model.squared_weight(arch_lags);
            if sum >= 1.0 {
                tracing::warn!(
                    "the squared weights sum to {sum:.2}, so the model is not stationary"
                );
            }
            model.simulate(n, arch_lags, random)
        }
        Process::Figarch(Figarch { d }) => simulate_figarch(d, n, arch_lags, random),
    };
    let is_bounded = series.variances.iter().all(|&variance| variance < 1e200);
    ensure!(is_bounded, "the variance explodes with these parameters");
    Ok(series)
}

impl Fiegarch {
    fn simulate(&self, length: usize, lags: usize, random: &mut Random) -> Simulated {
        let &Self { d, omega, alpha, beta, theta, gamma, jumps, jump_rate, jump_sd } = self;
        let model = fiegarch::Fiegarch { d, omega, alpha, beta, theta, gamma, ..PUBLISHED };
        let usual_rate = if jumps || jump_sd.is_some() { Jumps::PUBLISHED.rate } else { 0.0 };
        let jumps = Jumps {
            rate: jump_rate.unwrap_or(usual_rate),
            deviation: jump_sd.unwrap_or(Jumps::PUBLISHED.deviation),
        };
        let mut series = model.simulate(length, lags, random);
        jumps.add_to(&mut series.returns, random);
        series
    }
}

impl Glmsv {
    fn model(&self) -> Result<glmsv::Glmsv, Usage> {
        let factors: Vec<_> = self
            .d
            .iter()
            .zip(&self.frequency)
            .map(|(&d, &frequency)| Factor { d, frequency })
            .collect();
        if self.d.len() != self.frequency.len() {
            return Err(Usage("give one --frequency for each --d".into()));
        } else if factors.iter().any(|factor| factor.d >= factor.d_limit()) {
            return Err(Usage(
                "--d must be below 0.5, and below 0.25 at a frequency of 0 or 0.5".into(),
            ));
        } else if self.phi.len().max(self.theta.len()) > MAX_ORDER {
            return Err(Usage(format!("--phi and --theta take at most {MAX_ORDER} coefficients")));
        }
        let ar = self.phi.clone();
        let ma = self.theta.clone();
        Ok(glmsv::Glmsv {
            factors,
            ar,
            ma,
            shock_variance: self.sigma_eps2,
            noise_variance: LOG_SQUARE_VARIANCE,
        })
    }
}
