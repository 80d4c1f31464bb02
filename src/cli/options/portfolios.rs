//! Portfolios, which hold for all symbols.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::market::Span;

fn interval(text: &str) -> Result<Span, String> {
    Some(text.parse()?)
        .filter(|every| (Span::SECOND..=Span::DAY).contains(every))
        .ok_or_else(|| "expected 1s to 1d".into())
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Portfolios")]
pub(crate) struct PortfolioOptions {
    /// Forecast their risk; CSV with the columns portfolio,symbol,weight, where a weight is a signed exposure
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(crate) portfolios: Option<PathBuf>,
    /// While any member is in session, portfolio and covariance events come on multiples of this [default: 5m]
    #[arg(long, value_name = "DURATION", value_parser = interval)]
    pub(crate) covariance_every: Option<Span>,
}
