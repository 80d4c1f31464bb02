//! How long to wait after a connection has ended, and when to give up.

use std::time::Duration;

use super::candles::BAN;
use super::protocol::{Ending, Protocol};
use super::socket::refusal;

const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// Refused logins can lock an account.
const LONGEST_LOGIN_RETRY: Duration = Duration::from_secs(300);
const FIRST_BUSY_RETRY: Duration = Duration::from_secs(2);
const FIRST_LOGIN_RETRY: Duration = Duration::from_secs(5);
/// A renewal is in no hurry, so it leaves the venue more time to free our place.
const RENEWAL_FACTOR: u32 = 3;

/// The end of a connection, where more is known than that it was lost.
#[derive(Debug, thiserror::Error)]
#[error("{1}")]
pub(super) struct Failure(pub(super) Ending, pub(super) String);

pub(super) fn ending(error: &anyhow::Error) -> Ending {
    error.downcast_ref::<Failure>().map_or(Ending::Lost, |failure| failure.0)
}

/// The error, with what to do about a handshake that was turned down.
pub(super) fn describe(error: &anyhow::Error, protocol: &Protocol) -> String {
    let advice = protocol.barred_advice;
    match refusal(error) {
        Some((451, _)) => format!("{error:#}; the venue bars this country: {advice}"),
        Some((403, _)) => {
            format!("{error:#}; the venue bars this address or its country: {advice}")
        }
        Some((404, _)) => format!("{error:#}; check the path in --feed-url"),
        _ => format!("{error:#}"),
    }
}

#[derive(Debug, Default)]
pub(super) struct Backoff {
    failures: u32,
    /// The last attempt was turned down with 403.
    was_forbidden: bool,
}

impl Backoff {
    /// None if no retry can help. `has_worked` tells of this connection, `has_logged_in` of any.
    pub(super) fn pause(
        &mut self,
        error: &anyhow::Error,
        protocol: &Protocol,
        has_worked: bool,
        has_logged_in: bool,
    ) -> Option<Duration> {
        let refusal = refusal(error);
        let is_forbidden = matches!(refusal, Some((403, _)));
        // A ban would have ended by the second attempt.
        let is_barred = std::mem::replace(&mut self.was_forbidden, is_forbidden) && !has_logged_in;
        self.failures = if has_worked { 0 } else { self.failures + 1 };
        let growing = |first: Duration, longest| {
            (first * (1 << self.failures.saturating_sub(1).min(8))).min(longest)
        };
        let usual = match (refusal, ending(error)) {
            (Some((401 | 451, _)), _) | (_, Ending::Fatal) => return None,
            (Some((403, None)), _) if is_barred => return None,
            (Some((403 | 418, asked)), _) => return Some(asked.unwrap_or(BAN)),
            (Some((429, asked)), _) => return Some(asked.unwrap_or(LONGEST_RETRY)),
            (_, Ending::LoginRefused) if !has_logged_in => return None,
            (_, Ending::LoginRefused) => growing(FIRST_LOGIN_RETRY, LONGEST_LOGIN_RETRY),
            (_, Ending::Busy) => growing(FIRST_BUSY_RETRY, LONGEST_RETRY),
            (_, Ending::Renewed) => protocol.reconnect_after * RENEWAL_FACTOR,
            (_, Ending::Silent | Ending::ChannelSilent) => protocol.reconnect_after,
            _ if has_worked => protocol.reconnect_after,
            (_, Ending::LoggedOut | Ending::OutsideHours) => {
                growing(FIRST_LOGIN_RETRY, LONGEST_RETRY)
            }
            (_, Ending::Lost) => growing(protocol.first_retry, LONGEST_RETRY),
        };
        Some(usual.mul_f64(1.0 + 0.5 * fastrand::f64()))
    }

    pub(super) fn reset(&mut self) {
        self.failures = 0;
    }
}
