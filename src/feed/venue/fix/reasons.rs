//! A counterparty's refusals, in words.

use super::message::value;
use crate::feed::venue::protocol::Ending;

const OF_HOURS: [&str; 5] =
    ["session time", "hours", "closed", "not allowed at this time", "schedule"];
const OF_CREDENTIALS: [&str; 12] = [
    "password",
    "credential",
    "user",
    "auth",
    "locked",
    "signature",
    "api key",
    "api-key",
    "compid",
    "comp id",
    "invalid log",
    "login fail",
];

/// The code's meaning and the text of a Logout, a Reject or one of a request or business message.
pub(super) fn describe(fields: &[(u32, &str)]) -> String {
    let meaning = |tag, words: &[&str]| {
        let code = value(fields, tag)?;
        let known = usize::from_str_radix(code, 16).ok().and_then(|index| words.get(index));
        Some(format!("{} ({tag}={code})", known.unwrap_or(&"another reason")))
    };
    let request = meaning(
        281,
        &[
            "unknown symbol",
            "repeated request id",
            "too little bandwidth; try again later",
            "no permission",
            "unsupported type of subscription",
            "unsupported depth; set 264 with --fix-request",
            "unsupported type of update; set 265 with --fix-request",
            "unsupported aggregation; set 266 with --fix-request",
            "unsupported type of entry; see --fix-entries",
            "unsupported trading session",
        ],
    );
    let business = meaning(
        380,
        &[
            "refused",
            "unknown id",
            "unknown security",
            "unsupported type of message",
            "the application is not available at this time",
            "a required field is missing",
            "not authorised",
        ],
    );
    let session = meaning(
        1409,
        &[
            "session active",
            "password changed",
            "password about to expire",
            "new password refused",
            "logout complete",
            "wrong user or password",
            "account locked",
            "logons are not allowed at this time",
            "password expired",
        ],
    );
    let tag = value(fields, 371).map(|tag| format!("about tag {tag}"));
    let text = value(fields, 58).map(String::from);
    let parts: Vec<_> = [text, request, business, session, tag].into_iter().flatten().collect();
    if parts.is_empty() { "no reason given".into() } else { parts.join(", ") }
}

/// What a refused logon means for the next.
pub(super) fn of_logon(reason: &str) -> Ending {
    let reason = reason.to_lowercase();
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| reason.contains(phrase));
    if says(&OF_HOURS) {
        Ending::OutsideHours
    } else if says(&OF_CREDENTIALS) && !reason.contains("already") {
        Ending::LoginRefused
    } else {
        Ending::Busy
    }
}
