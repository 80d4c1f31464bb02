//! A FIX counterparty.

use std::path::PathBuf;

use anyhow::anyhow;
use clap::{Args, ValueHint};
use jiff::tz::TimeZone;

use super::values::one_of;
use crate::error::Usage;
use crate::feed::live::FeedSpec;
use crate::feed::venue::fix::{self, Entries, Field, Version};
use crate::market::Venue;
use crate::market::time_zone;
use crate::settings::{Schedule, WeeklyHours};
use crate::wire::private_tls;

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "FIX")]
pub(crate) struct FixOptions {
    /// Our SenderCompID [default: WAVEVOL]
    #[arg(long, value_name = "ID")]
    fix_sender: Option<String>,
    /// The counterparty's TargetCompID [default: VENUE]
    #[arg(long, value_name = "ID")]
    fix_target: Option<String>,
    /// [default: 4.4]
    #[arg(long, value_name = "VERSION", ignore_case = true, value_parser = one_of(&Version::ALL, Version::name))]
    fix_version: Option<Version>,
    /// A field of every message's header, such as 57=PRICES; may be given several times
    #[arg(long, value_name = "TAG=VALUE", value_parser = for_all_symbols)]
    fix_header: Option<Vec<Field>>,
    /// A field of the logon. {username} and {password} stand for the login; an empty value leaves a usual field out
    #[arg(long, value_name = "TAG=VALUE", value_parser = for_all_symbols)]
    fix_logon: Option<Vec<Field>>,
    /// A field of each market data request, such as 207=XCME or 48={symbol}; SYMBOL:TAG=VALUE for one symbol
    #[arg(long, value_name = "TAG=VALUE")]
    fix_request: Option<Vec<Field>>,
    /// How to ask for quotes and trades [default: together, and separate if that is refused]
    #[arg(long, value_name = "HOW", value_parser = one_of(&Entries::ALL, Entries::name))]
    fix_entries: Option<Entries>,
    /// The values of TradeCondition whose trades set no price [default: the standard's]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    fix_skip_conditions: Option<Vec<String>>,
    /// When the counterparty takes logons, written as --hours is [default: always]
    #[arg(long, value_name = "HOURS")]
    fix_hours: Option<WeeklyHours>,
    /// The clock of --fix-hours [default: that of --market-tz]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = time_zone)]
    fix_tz: Option<TimeZone>,
    /// Our certificate for fixs://, as PEM
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    fix_cert: Option<PathBuf>,
    /// Its key [default: in the certificate's file]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    fix_key: Option<PathBuf>,
    /// A private authority that signed the counterparty's certificate, as PEM
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    fix_ca: Option<PathBuf>,
}

fn for_all_symbols(text: &str) -> Result<Field, String> {
    let field: Field = text.parse()?;
    field.symbol.is_none().then_some(field).ok_or("only --fix-request can name a symbol".into())
}

impl FixOptions {
    pub(crate) fn counterparty(
        &self,
        specs: &[FeedSpec],
        market_zone: &TimeZone,
    ) -> anyhow::Result<fix::Options> {
        let own = self.clone();
        if own.fix_key.is_some() && own.fix_cert.is_none() {
            return Err(anyhow!(Usage("--fix-key needs --fix-cert".into())));
        }
        let request = own.fix_request.unwrap_or_default();
        let venues =
            specs.iter().filter_map(FeedSpec::venue).filter(|spec| spec.venue == Venue::Fix);
        let names: Vec<_> = venues.flat_map(|spec| &spec.symbols).map(|(name, _)| name).collect();
        for name in request
            .iter()
            .filter_map(|field| field.symbol.as_ref())
            .filter(|name| !names.contains(name))
        {
            tracing::warn!("--fix-request names {name}, which no fix feed has");
        }
        let identity =
            own.fix_cert.as_deref().map(|chain| (chain, own.fix_key.as_deref().unwrap_or(chain)));
        let is_private = identity.is_some() || own.fix_ca.is_some();
        let zone = own.fix_tz.unwrap_or_else(|| market_zone.clone());
        Ok(fix::Options {
            sender: own.fix_sender.unwrap_or("WAVEVOL".into()),
            target: own.fix_target.unwrap_or("VENUE".into()),
            version: own.fix_version.unwrap_or_default(),
            header: own.fix_header.unwrap_or_default(),
            logon: own.fix_logon.unwrap_or_default(),
            request,
            entries: own.fix_entries.unwrap_or_default(),
            skipped_conditions: own.fix_skip_conditions,
            tls: is_private.then(|| private_tls(own.fix_ca.as_deref(), identity)).transpose()?,
            hours: own.fix_hours.map(|hours| Schedule::weekly(hours, zone)),
        })
    }
}
