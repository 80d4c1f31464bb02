//! Options that the benchmarks share.

use clap::Args;

use crate::cli::options::number;
use crate::market::Span;

pub(super) fn bar(text: &str) -> Result<Span, String> {
    let allowed = Span::MILLISECOND.times(100)..=Span::MINUTE.times(5);
    Some(text.parse()?)
        .filter(|bar| allowed.contains(bar))
        .ok_or_else(|| "expected 100ms to 5m".into())
}

#[derive(Args)]
pub(super) struct Common {
    /// Bar length
    #[arg(long, default_value = "1s", value_name = "DURATION", value_parser = bar)]
    pub(super) bar: Span,
    /// How long each measurement lasts
    #[arg(long, default_value_t = 5.0, value_parser = number(0.1, 3600.0))]
    pub(super) seconds: f64,
    /// The seed of the prices
    #[arg(long, default_value_t = 1)]
    pub(super) seed: u64,
    /// Print one JSON object instead of tables
    #[arg(long)]
    pub(super) json: bool,
}
