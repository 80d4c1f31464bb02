//! Live feeds.

use std::time::Duration;

use clap::Args;

use super::values::duration;
use crate::error::Usage;
use crate::feed::live::FeedSpec;

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Feeds")]
pub(crate) struct FeedOptions {
    /// VENUE:SYMBOL,SYMBOL=ALIAS, listen:ADDRESS, nats:SUBJECT, stdin or sim; may be given several times.
    /// The venues are binance, binance-futures, coinbase, kraken, okx, bybit, bybit-linear, alpaca, massive, massive-futures, fix and databento:DATASET
    #[arg(long, value_name = "SPEC", num_args = 1..)]
    pub(crate) feed: Option<Vec<FeedSpec>>,
    /// In place of the venue's WebSocket address, or of Databento's gateway as tcp://HOST:PORT; or the FIX server as fix://HOST:PORT or fixs://HOST:PORT. VENUE=URL for one venue
    #[arg(long, value_name = "URL")]
    pub(crate) feed_url: Option<Vec<String>>,
    /// In place of the venue's REST address; VENUE=URL for one venue
    #[arg(long, value_name = "URL")]
    pub(crate) rest_url: Option<Vec<String>>,
    /// Warm up from 30 days of Databento's historical service, which it charges for [default: only the last day's replay]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true, value_name = "BOOL")]
    pub(crate) databento_history: Option<bool>,
    /// Silence of a whole feed that counts as an outage [default: learned for a venue; otherwise only a lost connection]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    pub(crate) stale_after: Option<Duration>,
    /// The exit code when every venue has refused for good, which a restart cannot cure [default: 1]
    #[arg(long, value_name = "CODE", value_parser = clap::value_parser!(u8).range(1..))]
    pub(crate) refusal_exit_code: Option<u8>,
    /// The seed of the sim feed [default: 1]
    #[arg(long, value_name = "NUMBER")]
    pub(crate) seed: Option<u64>,
}

impl FeedOptions {
    pub(crate) fn specs(&self) -> Result<Vec<FeedSpec>, Usage> {
        let specs = self
            .feed
            .clone()
            .ok_or(Usage("give a feed, as in --feed binance:BTCUSDT or --feed sim".into()))?;
        FeedSpec::check_distinct(&specs).map(|()| specs).map_err(Usage)
    }
}
