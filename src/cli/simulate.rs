//! `wavevol simulate`.

use std::io::{BufWriter, Write};

use clap::{Args, Subcommand};

use crate::feed::decode::StampParser;
use crate::market::{Pricing, Span, Timestamp};
use crate::offline::{
    self, Fiegarch, Figarch, Glmsv, Larch, Lmsv, MarketOptions, MarketTicks, Process,
    SimulateOptions, Simulated, SimulatedTick,
};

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
    #[arg(long, default_value_t = MarketOptions::default().symbols)]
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
    #[arg(long, default_value_t = MarketOptions::default().rate)]
    rate: f64,
    /// Jumps for each symbol in 24 hours of trading
    #[arg(long, default_value_t = MarketOptions::default().jumps_per_day)]
    jumps_per_day: f64,
    /// The size of a jump, in standard deviations of a one-minute return
    #[arg(long, default_value_t = MarketOptions::default().jump_size)]
    jump_size: f64,
    /// The correlation of any two symbols' returns, jumps aside
    #[arg(long, default_value_t = MarketOptions::default().correlation)]
    correlation: f64,
    /// Jumps of all symbols at once in 24 hours of trading
    #[arg(long, default_value_t = MarketOptions::default().cojumps_per_day)]
    cojumps_per_day: f64,
    /// Trade on weekdays between these UTC times, such as 14:30-21:00 [default: always]
    #[arg(long)]
    hours: Option<String>,
    /// Write quotes instead of trades
    #[arg(long)]
    quotes: bool,
    /// Add a column with the log size of the jump that each tick is the first to show
    #[arg(long)]
    truth: bool,
    #[arg(long, default_value_t = MarketOptions::default().seed)]
    seed: u64,
}

#[derive(Args)]
struct Draws {
    /// The number of returns
    #[arg(long, default_value_t = SimulateOptions::default().n)]
    n: usize,
    /// How many past values the process remembers [default: 65536; 10000 for larch and figarch]
    #[arg(long)]
    lags: Option<usize>,
    /// Add a column with each return's true variance
    #[arg(long)]
    truth: bool,
    #[arg(long, default_value_t = SimulateOptions::default().seed)]
    seed: u64,
}

#[derive(Args)]
pub(super) struct FiegarchArgs {
    /// The memory
    #[arg(long, default_value_t = Fiegarch::default().d)]
    d: f64,
    /// The mean log variance
    #[arg(long, default_value_t = Fiegarch::default().omega)]
    omega: f64,
    /// The moving-average coefficient
    #[arg(long, default_value_t = Fiegarch::default().alpha)]
    alpha: f64,
    /// The autoregressive coefficient
    #[arg(long, default_value_t = Fiegarch::default().beta)]
    beta: f64,
    /// The effect of a return's sign
    #[arg(long, default_value_t = Fiegarch::default().theta)]
    theta: f64,
    /// The effect of a return's size
    #[arg(long, default_value_t = Fiegarch::default().gamma)]
    gamma: f64,
    /// Add Poisson jumps, 0.028 a period with a standard deviation of 0.2 unless told otherwise
    #[arg(long)]
    jumps: bool,
    /// The mean number of jumps a period
    #[arg(long)]
    jump_rate: Option<f64>,
    /// The standard deviation of a jump
    #[arg(long)]
    jump_sd: Option<f64>,
    #[command(flatten)]
    draws: Draws,
}

#[derive(Args)]
pub(super) struct LmsvArgs {
    /// The memory
    #[arg(long, default_value_t = Lmsv::default().d)]
    d: f64,
    /// The autoregressive coefficient
    #[arg(long, default_value_t = Lmsv::default().phi)]
    phi: f64,
    /// The variance of the shocks to the log variance
    #[arg(long, default_value_t = Lmsv::default().sigma_eps2)]
    sigma_eps2: f64,
    /// The typical size of a return
    #[arg(long, default_value_t = Lmsv::default().sigma)]
    sigma: f64,
    #[command(flatten)]
    draws: Draws,
}

#[derive(Args)]
pub(super) struct GlmsvArgs {
    /// Each factor's memory
    #[arg(long, value_delimiter = ',', default_value = "0.3")]
    d: Vec<f64>,
    /// Each factor's frequency, in cycles a sample
    #[arg(long, value_delimiter = ',', default_value = "0.3")]
    frequency: Vec<f64>,
    /// The autoregressive coefficients
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, default_value = "0.4")]
    phi: Vec<f64>,
    /// The moving-average coefficients
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, default_value = "0.1")]
    theta: Vec<f64>,
    /// The variance of the shocks to the log variance
    #[arg(long, default_value_t = Glmsv::default().sigma_eps2)]
    sigma_eps2: f64,
    /// The typical size of a return
    #[arg(long, default_value_t = Glmsv::default().sigma)]
    sigma: f64,
    #[command(flatten)]
    draws: Draws,
}

#[derive(Args)]
pub(super) struct LarchArgs {
    /// The memory
    #[arg(long, default_value_t = Larch::default().d)]
    d: f64,
    /// The autoregressive coefficient of the weights
    #[arg(long, default_value_t = Larch::default().phi)]
    phi: f64,
    /// The moving-average coefficient of the weights
    #[arg(long, default_value_t = Larch::default().theta)]
    theta: f64,
    #[command(flatten)]
    draws: Draws,
}

#[derive(Args)]
pub(super) struct FigarchArgs {
    /// The memory
    #[arg(long, default_value_t = Figarch::default().d)]
    d: f64,
    #[command(flatten)]
    draws: Draws,
}

/// What was asked for.
#[derive(Debug)]
pub enum Simulation {
    /// A model's returns.
    Returns(Simulated),
    /// A market's ticks, which are quotes if the flag says so.
    Ticks(Box<MarketTicks>, bool),
}

impl Simulate {
    /// With whether the true variances or jumps are wanted.
    pub(super) fn compute(self) -> anyhow::Result<(Simulation, bool)> {
        let (process, draws): (Process, _) = match self {
            Self::Market(own) => {
                let ticks = offline::simulate_market(&own.options())?;
                return Ok((Simulation::Ticks(ticks.into(), own.quotes), own.truth));
            }
            Self::Fiegarch(own) => {
                let FiegarchArgs { d, omega, alpha, beta, theta, gamma, .. } = own;
                let FiegarchArgs { jumps, jump_rate, jump_sd, draws, .. } = own;
                (
                    Fiegarch { d, omega, alpha, beta, theta, gamma, jumps, jump_rate, jump_sd }
                        .into(),
                    draws,
                )
            }
            Self::Lmsv(LmsvArgs { d, phi, sigma_eps2, sigma, draws }) => {
                (Lmsv { d, phi, sigma_eps2, sigma }.into(), draws)
            }
            Self::Glmsv(GlmsvArgs { d, frequency, phi, theta, sigma_eps2, sigma, draws }) => {
                (Glmsv { d, frequency, phi, theta, sigma_eps2, sigma }.into(), draws)
            }
            Self::Larch(LarchArgs { d, phi, theta, draws }) => {
                (Larch { d, phi, theta }.into(), draws)
            }
            Self::Figarch(FigarchArgs { d, draws }) => (Figarch { d }.into(), draws),
        };
        let Draws { n, lags, truth, seed } = draws;
        let series = offline::simulate(process, &SimulateOptions { n, lags, seed })?;
        Ok((Simulation::Returns(series), truth))
    }

    pub(super) fn run(self) -> anyhow::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, super::streams::stdout());
        match self.compute()? {
            (Simulation::Returns(series), truth) => write_returns(&series, truth, &mut out)?,
            (Simulation::Ticks(ticks, quotes), truth) => {
                write_ticks(*ticks, quotes, truth, &mut out)?
            }
        }
        Ok(out.flush()?)
    }
}

impl MarketArgs {
    fn options(&self) -> MarketOptions {
        let &Self { symbols, n, start, rate, jumps_per_day, jump_size, .. } = self;
        let &Self { correlation, cojumps_per_day, quotes, seed, .. } = self;
        MarketOptions {
            symbols,
            duration: self.duration.map(Into::into),
            n,
            start,
            rate,
            jumps_per_day,
            jump_size,
            correlation,
            cojumps_per_day,
            hours: self.hours.clone(),
            quotes,
            seed,
        }
    }
}

fn write_returns(series: &Simulated, truth: bool, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(out, "{}", if truth { "return,variance" } else { "return" })?;
    for (r, variance) in series.returns.iter().zip(&series.variances) {
        if truth { writeln!(out, "{r:e},{variance:e}")? } else { writeln!(out, "{r:e}")? }
    }
    Ok(())
}

fn write_ticks(
    ticks: MarketTicks,
    quotes: bool,
    truth: bool,
    out: &mut impl Write,
) -> std::io::Result<()> {
    let columns = if quotes { "bid,ask" } else { "price,size" };
    writeln!(out, "time,symbol,{columns}{}", if truth { ",jump" } else { "" })?;
    for SimulatedTick { symbol, tick, jump } in ticks {
        let (Pricing::Trade { price: first, size: second }
        | Pricing::Quote { bid: first, ask: second }) = tick.pricing;
        write!(out, "{:.6},{symbol},{first},{second}", tick.time)?;
        if truth { writeln!(out, ",{}", jump.unwrap_or(0.0))? } else { writeln!(out)? }
    }
    Ok(())
}
