//! The options in which symbols may differ.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::values::one_of;
use crate::market::{Market, Model, Span, time_zone};
use crate::settings::{BasisPoints, PriceSource, SettingsBuilder, Term, WeeklyHours};

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Monitor")]
pub(crate) struct MonitorOptions {
    /// Bar length, from 100ms to 1d [default: 1m, or that of a file's own bars]
    #[arg(long, value_name = "DURATION")]
    pub(crate) bar: Option<Span>,
    /// Forecast horizons in trading time, such as 5m,30m,2h; for days with their nights, see --terms [default: 5, 30 and 120 bars]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub(crate) horizons: Option<Vec<Span>>,
    /// How far the outlook reaches: close, trading days such as 5days, or an expiry such as 2027-03-19 [default: close,1day,5days,21days]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = |text: &str| text.parse::<Term>().map(|_| text.to_owned()))]
    pub(crate) terms: Option<Vec<String>>,
    /// In a session, outlooks come on multiples of this [default: 30m]
    #[arg(long, value_name = "DURATION")]
    pub(crate) outlook_every: Option<Span>,
    /// Supplies the zone, the hours and the holidays; options that are given win
    #[arg(long, ignore_case = true, value_parser = one_of(Market::ALL, Market::name))]
    pub(crate) market: Option<Market>,
    /// The clock that the daily pattern follows, such as America/New_York [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = |name: &str| time_zone(name).map(|_| name.to_owned()))]
    pub(crate) market_tz: Option<String>,
    /// A longer silence ends a session [default: 30m, or 3 bars if longer; a thin symbol learns a longer one]
    #[arg(long, value_name = "DURATION")]
    pub(crate) session_gap: Option<Span>,
    /// Trading hours on the market's clock, such as 09:30-16:00 or 'sun-thu 18:00-17:00'; other ticks are left out [default: learned]
    #[arg(long, value_name = "HOURS", value_parser = |text: &str| text.parse::<WeeklyHours>().map(|_| text.to_owned()))]
    pub(crate) hours: Option<String>,
    /// Closed days and early closes, as CSV with the columns date,close
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(crate) holidays: Option<PathBuf>,
    /// Splits and futures rolls, as CSV with the columns time,symbol,factor,continues
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(crate) adjustments: Option<PathBuf>,
    /// Scheduled news, as CSV with the columns time,symbol,kind
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub(crate) calendar: Option<PathBuf>,
    /// The move that raises a jump flag, in local standard deviations [default: 6]
    #[arg(long, value_name = "NUMBER")]
    pub(crate) jump_threshold: Option<f64>,
    /// How long a move must hold to be confirmed [default: 2s]
    #[arg(long, value_name = "DURATION")]
    pub(crate) jump_confirm: Option<Span>,
    /// No smaller move is a jump, such as 5bp [default: none]
    #[arg(long, value_name = "MOVE")]
    pub(crate) jump_floor: Option<BasisPoints>,
    /// Every larger move is a jump, such as 50bp [default: none]
    #[arg(long, value_name = "MOVE")]
    pub(crate) jump_ceiling: Option<BasisPoints>,
    /// The move that starts a burst, in typical moves over its window [default: 6.5]
    #[arg(long, value_name = "NUMBER")]
    pub(crate) burst_threshold: Option<f64>,
    /// The source of forecasts [default: blend]
    #[arg(long, value_parser = one_of(Model::ALL, Model::name))]
    pub(crate) model: Option<Model>,
    /// The price to follow when there are both [default: trade; mid for bars under a minute]
    #[arg(long, value_parser = one_of(&[PriceSource::Trade, PriceSource::Mid], PriceSource::name))]
    pub(crate) price: Option<PriceSource>,
    /// The bars that re-estimation looks back over [default: 32768]
    #[arg(long, value_name = "BARS")]
    pub(crate) window: Option<usize>,
}

impl MonitorOptions {
    /// Without what its files hold.
    pub(crate) fn builder(&self) -> SettingsBuilder {
        let own = self.clone();
        SettingsBuilder {
            bar: own.bar,
            horizons: own.horizons,
            terms: own.terms,
            outlook_every: own.outlook_every,
            market: own.market,
            market_tz: own.market_tz,
            session_gap: own.session_gap,
            jump_threshold: own.jump_threshold,
            jump_confirm: own.jump_confirm,
            jump_floor: own.jump_floor.map(|floor| floor.0),
            jump_ceiling: own.jump_ceiling.map(|ceiling| ceiling.0),
            burst_threshold: own.burst_threshold,
            model: own.model,
            price: own.price,
            window: own.window,
            hours: own.hours,
            ..SettingsBuilder::default()
        }
    }
}
