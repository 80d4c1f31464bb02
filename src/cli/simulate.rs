//! `wavevol simulate`.

use std::io::{self, BufWriter, Write};

use anyhow::ensure;
use clap::{Args, Subcommand};

use super::options::{count, number};
use crate::error::Usage;
use crate::feed::decode::StampParser;
use crate::market::{Pricing, Span, Timestamp};
use crate::model::fiegarch::{Fiegarch, Jumps};
use crate::model::glmsv::{Factor, Glmsv, MAX_ORDER};
use crate::model::larch::{ARCH_LAGS, Larch, simulate_figarch};
use crate::model::lmsv::Lmsv;
use crate::model::market::{Market, MarketDesign, TradingHours};
use crate::model::{DEFAULT_LAGS, LOG_SQUARE_VARIANCE, Random, Simulated};

#[derive(Subcommand)]
pub(super) enum Simulate {
    /// Ticks with long memory, a daily pattern, jumps and bid-ask bounce
    #[command(
        after_help = "Example:\n  wavevol simulate market --symbols 10 --duration 2d --quotes"
    )]
    Market(MarketArgs),
    /// FIEGARCH(1,d,2) returns
    #[command(allow_negative_numbers = true)]
    #[command(after_help = "Example:\n  wavevol simulate fiegarch --n 16384 --d 0.45")]
    Fiegarch(FiegarchArgs),
    /// Long-memory stochastic volatility returns
    #[command(allow_negative_numbers = true)]
    #[command(after_help = "Example:\n  wavevol simulate lmsv --n 16384 --d 0.4")]
    Lmsv(LmsvArgs),
    /// Stochastic volatility returns with persistent cycles
    #[command(allow_negative_numbers = true)]
    #[command(after_help = "Example:\n  wavevol simulate glmsv --d 0.3,0.25 --frequency 0.1,0.35")]
    Glmsv(GlmsvArgs),
    /// LARCH returns
    #[command(allow_negative_numbers = true)]
    #[command(after_help = "Example:\n  wavevol simulate larch --n 10000 --d 0.2")]
    Larch(LarchArgs),
    /// FIGARCH(0,d,0) returns
    #[command(after_help = "Example:\n  wavevol simulate figarch --n 10000 --d 0.5")]
    Figarch(FigarchArgs),
}

#[derive(Args)]
pub(super) struct MarketArgs {
    /// The number of symbols
    #[arg(long, default_value_t = 3, value_parser = count(1, 100_000))]
    symbols: usize,
    /// The time to cover [default: 1d, unless --n is given]
    #[arg(long)]
    duration: Option<Span>,
    /// Stop after this many ticks
    #[arg(long)]
    n: Option<usize>,
    /// The time at which the market starts
    #[arg(long, default_value = "2026-01-05T00:00:00Z", value_parser = |text: &str| StampParser::new(&Default::default()).parse(text))]
    start: Timestamp,
    /// Ticks a second for each symbol
    #[arg(long, default_value_t = 2.0, value_parser = number(0.0001, 1e6))]
    rate: f64,
    /// Jumps for each symbol in 24 hours of trading
    #[arg(long, default_value_t = 2.0, value_parser = number(0.0, 10_000.0))]
    jumps_per_day: f64,
    /// The size of a jump, in standard deviations of a one-minute return
    #[arg(long, default_value_t = 10.0, value_parser = number(0.0, 100.0))]
    jump_size: f64,
    /// The correlation of any two symbols' returns, jumps aside
    #[arg(long, default_value_t = 0.0, value_parser = number(0.0, 1.0))]
    correlation: f64,
    /// Jumps of all symbols at once in 24 hours of trading
    #[arg(long, default_value_t = 0.0, value_parser = number(0.0, 10_000.0))]
    cojumps_per_day: f64,
    /// Trade on weekdays between these UTC times, such as 14:30-21:00 [default: always]
    #[arg(long)]
    hours: Option<TradingHours>,
    /// Write quotes instead of trades
    #[arg(long)]
    quotes: bool,
    /// Add a column with the log size of the jump that each tick is the first to show
    #[arg(long)]
    truth: bool,
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Args)]
struct Draws {
    /// The number of returns
    #[arg(long, default_value_t = 16_384, value_parser = count(1, 1 << 24))]
    n: usize,
    /// How many past values the process remembers [default: 65536; 10000 for larch and figarch]
    #[arg(long, value_parser = count(1, 1 << 22))]
    lags: Option<usize>,
    /// Add a column with each return's true variance
    #[arg(long)]
    truth: bool,
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Args)]
pub(super) struct FiegarchArgs {
    /// The memory
    #[arg(long, default_value_t = Fiegarch::PUBLISHED.d, value_parser = number(-0.5, 0.99))]
    d: f64,
    /// The mean log variance
    #[arg(long, default_value_t = Fiegarch::PUBLISHED.omega, value_parser = number(-100.0, 100.0))]
    omega: f64,
    /// The moving-average coefficient
    #[arg(long, default_value_t = Fiegarch::PUBLISHED.alpha, value_parser = number(-3.0, 3.0))]
    alpha: f64,
    /// The autoregressive coefficient
    #[arg(long, default_value_t = Fiegarch::PUBLISHED.beta, value_parser = number(-0.999, 0.999))]
    beta: f64,
    /// The effect of a return's sign
    #[arg(long, default_value_t = Fiegarch::PUBLISHED.theta, value_parser = number(-2.0, 2.0))]
    theta: f64,
    /// The effect of a return's size
    #[arg(long, default_value_t = Fiegarch::PUBLISHED.gamma, value_parser = number(-2.0, 2.0))]
    gamma: f64,
    /// Add Poisson jumps, 0.028 a period with a standard deviation of 0.2 unless told otherwise
    #[arg(long)]
    jumps: bool,
    /// The mean number of jumps a period
    #[arg(long, value_parser = number(0.0, 10.0))]
    jump_rate: Option<f64>,
    /// The standard deviation of a jump
    #[arg(long, value_parser = number(0.0, 1e20))]
    jump_sd: Option<f64>,
    #[command(flatten)]
    draws: Draws,
}

#[derive(Args)]
pub(super) struct LmsvArgs {
    /// The memory
    #[arg(long, default_value_t = 0.4, value_parser = number(-0.5, 0.99))]
    d: f64,
    /// The autoregressive coefficient
    #[arg(long, default_value_t = 0.0, value_parser = number(-0.999, 0.999))]
    phi: f64,
    /// The variance of the shocks to the log variance
    #[arg(long, default_value_t = 0.5, value_parser = number(0.0, 20.0))]
    sigma_eps2: f64,
    /// The typical size of a return
    #[arg(long, default_value_t = 0.01, value_parser = number(1e-20, 1e20))]
    sigma: f64,
    #[command(flatten)]
    draws: Draws,
}

#[derive(Args)]
pub(super) struct GlmsvArgs {
    /// Each factor's memory
    #[arg(long, value_delimiter = ',', default_value = "0.3", value_parser = number(0.0, 0.5))]
    d: Vec<f64>,
    /// Each factor's frequency, in cycles a sample
    #[arg(long, value_delimiter = ',', default_value = "0.3", value_parser = number(0.0, 0.5))]
    frequency: Vec<f64>,
    /// The autoregressive coefficients
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, default_value = "0.4", value_parser = number(-4.0, 4.0))]
    phi: Vec<f64>,
    /// The moving-average coefficients
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, default_value = "0.1", value_parser = number(-4.0, 4.0))]
    theta: Vec<f64>,
    /// The variance of the shocks to the log variance
    #[arg(long, default_value_t = 1.0, value_parser = number(0.0, 20.0))]
    sigma_eps2: f64,
    /// The typical size of a return
    #[arg(long, default_value_t = 0.01, value_parser = number(1e-20, 1e20))]
    sigma: f64,
    #[command(flatten)]
    draws: Draws,
}

#[derive(Args)]
pub(super) struct LarchArgs {
    /// The memory
    #[arg(long, default_value_t = 0.25, value_parser = number(0.0, 0.5))]
    d: f64,
    /// The autoregressive coefficient of the weights
    #[arg(long, default_value_t = 0.0, value_parser = number(-0.999, 0.999))]
    phi: f64,
    /// The moving-average coefficient of the weights
    #[arg(long, default_value_t = 0.0, value_parser = number(-1.0, 1.0))]
    theta: f64,
    #[command(flatten)]
    draws: Draws,
}

#[derive(Args)]
pub(super) struct FigarchArgs {
    /// The memory
    #[arg(long, default_value_t = 0.5, value_parser = number(0.0, 1.0))]
    d: f64,
    #[command(flatten)]
    draws: Draws,
}

impl GlmsvArgs {
    fn model(&self) -> Result<Glmsv, Usage> {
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
        Ok(Glmsv {
            factors,
            ar,
            ma,
            shock_variance: self.sigma_eps2,
            noise_variance: LOG_SQUARE_VARIANCE,
        })
    }
}

impl Simulate {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, super::streams::stdout());
        match self {
            Self::Market(market) => market.write(&mut out)?,
            Self::Fiegarch(FiegarchArgs {
                d,
                omega,
                alpha,
                beta,
                theta,
                gamma,
                jumps,
                jump_rate,
                jump_sd,
                draws,
            }) => {
                let model = Fiegarch { d, omega, alpha, beta, theta, gamma, ..Fiegarch::PUBLISHED };
                let usual_rate =
                    if jumps || jump_sd.is_some() { Jumps::PUBLISHED.rate } else { 0.0 };
                let jumps = Jumps {
                    rate: jump_rate.unwrap_or(usual_rate),
                    deviation: jump_sd.unwrap_or(Jumps::PUBLISHED.deviation),
                };
                draws.write(&mut out, DEFAULT_LAGS, |n, lags, random| {
                    let mut series = model.simulate(n, lags, random);
                    jumps.add_to(&mut series.returns, random);
                    series
                })?;
            }
            Self::Lmsv(LmsvArgs { d, phi, sigma_eps2, sigma, draws }) => {
                let model = Lmsv {
                    d,
                    phi,
                    shock_variance: sigma_eps2,
                    noise_variance: LOG_SQUARE_VARIANCE,
                };
                draws.write(&mut out, DEFAULT_LAGS, |n, lags, random| {
                    model.simulate(sigma, n, lags, random)
                })?;
            }
            Self::Glmsv(args) => {
                let model = args.model()?;
                args.draws.write(&mut out, DEFAULT_LAGS, |n, lags, random| {
                    model.simulate(args.sigma, n, lags, random)
                })?;
            }
            Self::Larch(LarchArgs { d, phi, theta, draws }) => {
                let model = Larch { d, phi, theta };
                let squared_weight = model.squared_weight(draws.lags.unwrap_or(ARCH_LAGS));
                if squared_weight >= 1.0 {
                    tracing::warn!(
                        "the squared weights sum to {squared_weight:.2}, so the model is not stationary"
                    );
                }
                draws.write(&mut out, ARCH_LAGS, |n, lags, random| {
                    model.simulate(n, lags, random)
                })?;
            }
            Self::Figarch(FigarchArgs { d, draws }) => {
                draws.write(&mut out, ARCH_LAGS, |n, lags, random| {
                    simulate_figarch(d, n, lags, random)
                })?;
            }
        }
        Ok(out.flush()?)
    }
}

impl Draws {
    fn write(
        &self,
        out: &mut impl Write,
        usual_lags: usize,
        simulate: impl FnOnce(usize, usize, &mut Random) -> Simulated,
    ) -> anyhow::Result<()> {
        let Simulated { returns, variances } =
            simulate(self.n, self.lags.unwrap_or(usual_lags), &mut Random::new(self.seed));
        ensure!(
            variances.iter().all(|&variance| variance < 1e200),
            "the variance explodes with these parameters"
        );
        writeln!(out, "{}", if self.truth { "return,variance" } else { "return" })?;
        for (r, variance) in returns.iter().zip(variances) {
            if self.truth { writeln!(out, "{r:e},{variance:e}")? } else { writeln!(out, "{r:e}")? }
        }
        Ok(())
    }
}

impl MarketArgs {
    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let design = MarketDesign {
            start: self.start,
            ticks_per_second: self.rate,
            jumps_per_day: self.jumps_per_day,
            jump_size: self.jump_size,
            correlation: self.correlation,
            cojumps_per_day: self.cojumps_per_day,
            hours: self.hours,
            quotes: self.quotes,
            ..MarketDesign::new(self.symbols, self.seed)
        };
        let duration = self.duration.or(self.n.is_none().then_some(Span::DAY));
        let end = duration.map_or(Timestamp::MAX, |duration| self.start + duration);
        let symbols = design.symbols.clone();
        let mut market = Market::new(design);
        let columns = if self.quotes { "bid,ask" } else { "price,size" };
        writeln!(out, "time,symbol,{columns}{}", if self.truth { ",jump" } else { "" })?;
        let ticks =
            std::iter::repeat_with(|| market.next_tick()).take(self.n.unwrap_or(usize::MAX));
        for next in ticks.take_while(|next| next.tick.time < end && next.tick.time.is_supported()) {
            let (Pricing::Trade { price: first, size: second }
            | Pricing::Quote { bid: first, ask: second }) = next.tick.pricing;
            write!(out, "{:.6},{},{first},{second}", next.tick.time, symbols[next.symbol])?;
            if self.truth {
                writeln!(out, ",{}", next.jump.unwrap_or(0.0))?
            } else {
                writeln!(out)?
            }
        }
        Ok(())
    }
}
