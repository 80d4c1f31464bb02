//! Live feeds.

use std::time::Duration;

use clap::Args;

use super::values::duration;
use crate::cli::usage::Usage;
use crate::service::FeedSpec;

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Feeds")]
pub(crate) struct FeedOptions {
    /// VENUE:SYMBOL,SYMBOL=ALIAS, listen:ADDRESS, nats:SUBJECT, stdin or sim; may be given several times.
    /// The venues are binance, binance-futures, coinbase, kraken, okx, bybit, bybit-linear, alpaca, massive, massive-futures and fix
    #[arg(long, value_name = "SPEC", num_args = 1..)]
    pub(crate) feed: Option<Vec<FeedSpec>>,
    /// In place of the venue's WebSocket address, or the FIX server as fix://HOST:PORT or fixs://HOST:PORT; VENUE=URL for one venue
    #[arg(long, value_name = "URL")]
    pub(crate) feed_url: Option<Vec<String>>,
    /// In place of the venue's REST address; VENUE=URL for one venue
    #[arg(long, value_name = "URL")]
    pub(crate) rest_url: Option<Vec<String>>,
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
