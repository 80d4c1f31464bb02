//! What a check of a venue needs besides the trace of its sessions.

use std::time::Duration;

use anyhow::anyhow;

use super::VenueFeed;
use super::absence::Hours;
use super::candles::UnknownSymbol;
use super::databento::history::replay;
use super::warm_up::WarmUp;
use crate::market::{Span, Timestamp};

const CANDLES_TIMEOUT: Duration = Duration::from_secs(20);

/// What is known of a venue before it is asked.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Expectations {
    pub(crate) needs_login: bool,
    pub(crate) has_candles: bool,
    pub(crate) delay: Span,
    /// Its market closes, and no hours were given.
    pub(crate) may_be_closed: bool,
    /// By the hours that were given: those of the market, and those of a FIX session.
    pub(crate) opens_in: Option<Duration>,
    pub(crate) takes_logons_in: Option<Duration>,
}

#[derive(Debug)]
pub(crate) enum CandleSample {
    /// With the end of the latest.
    Found(usize, Option<Timestamp>),
    UnknownSymbol(String),
    Failed(String),
}

impl VenueFeed {
    pub(crate) fn expectations(&self) -> Expectations {
        let shared = &self.shared;
        let delay = (shared.protocol.delay)(&shared.url);
        let hours = shared.market_hours(Timestamp::now() - delay);
        let wait = |hours| if let Hours::OpensIn(wait) = hours { Some(wait) } else { None };
        Expectations {
            needs_login: shared.options.identity.login.is_some(),
            has_candles: shared.protocol.has_history(),
            delay,
            may_be_closed: shared.protocol.closes && hours == Hours::Unknown,
            opens_in: wait(hours).filter(|_| shared.protocol.closes),
            takes_logons_in: wait(shared.session_hours()),
        }
    }

    /// The newest page of a symbol's history, which is never charged for. None if the venue has none.
    pub(crate) async fn sample_candles(&self, name: &str) -> Option<CandleSample> {
        let shared = &self.shared;
        let ends: anyhow::Result<Vec<_>> = match shared.protocol.candles {
            Some(api) => {
                let candles = WarmUp::sample(shared, api, name, CANDLES_TIMEOUT).await;
                candles.map(|all| all.iter().map(|candle| candle.end()).collect())
            }
            None if shared.protocol.replays => {
                let (mut found, outcome) =
                    replay(shared, vec![name.into()], 1, CANDLES_TIMEOUT).await;
                let own = found.remove(name).unwrap_or_default();
                if let Some(reason) = own.refusal {
                    return Some(CandleSample::UnknownSymbol(reason));
                }
                let ends = own.bars.iter().map(|bar| bar.observation.end());
                outcome.map(|()| ends.collect()).map_err(|problem| anyhow!(problem))
            }
            None => return None,
        };
        Some(match ends {
            Ok(ends) => CandleSample::Found(ends.len(), ends.into_iter().max()),
            Err(error) if error.is::<UnknownSymbol>() => {
                CandleSample::UnknownSymbol(error.to_string())
            }
            Err(error) => CandleSample::Failed(format!("{error:#}")),
        })
    }
}
