//! One connection's requests: which symbols a refusal means, and when to ask for them again.

use std::sync::atomic::Ordering;
use std::time::Duration;

use foldhash::HashSet;
use tokio::time::Instant;

use super::Subscription;
use super::protocol::{Ending, Request};
use super::retry::Failure;
use super::session::Session;

/// A venue may answer one request with several errors.
const SETTLE: Duration = Duration::from_millis(300);
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// A symbol may be listed, or a plan changed, at any time.
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
/// Words of a refusal that is about the moment, and not about the symbol.
const PASSING: [&str; 7] = [
    "msg rate",
    "rate limit",
    "too many requests",
    "too frequent",
    "try again",
    "closed",
    "not available at this time",
];

/// The words of a reason that could be symbols, which may have dots inside.
pub(super) fn words(reason: &str) -> impl Iterator<Item = &str> {
    let words = reason.split(|c: char| !c.is_alphanumeric() && !"-_/.".contains(c));
    words.map(|word| word.trim_matches('.'))
}

#[derive(Debug, Default)]
pub(super) struct Subscriber {
    /// When to ask again for the symbols that failed with a bad one in their request.
    others_at: Option<Instant>,
    /// No refusal named the bad one, so each symbol gets a request of its own.
    is_one_by_one: bool,
    refused_at: Option<Instant>,
    rounds: u32,
}

impl Subscriber {
    /// For a new connection.
    pub(super) fn subscribe_anew(&mut self, session: &mut Session) -> Vec<String> {
        // A gateway that replays may end a session over a bad symbol, and would do so for ever.
        let normalizer = &session.downstream.normalizer;
        let defers =
            session.shared.protocol.replays && normalizer.listed().any(|own| !own.is_refused);
        if defers && normalizer.listed().any(|own| own.is_refused) {
            self.refused_at = Some(Instant::now() + LONGEST_RETRY);
        }
        self.subscribe(&normalizer.subscriptions(|own| !own.is_refused || !defers), session)
    }

    /// Symbols that were refused before come last and apart, so that they cannot fail the others.
    pub(super) fn subscribe(&mut self, all: &[Subscription], session: &mut Session) -> Vec<String> {
        let listed = session.downstream.normalizer.listed();
        let known: HashSet<_> =
            listed.filter(|own| own.is_refused).map(|own| &own.subscription.name).collect();
        let (refused, accepted): (Vec<_>, Vec<_>) =
            all.iter().cloned().partition(|own| known.contains(&own.name));
        let is_apart = session.shared.protocol.refuses_whole_requests;
        let mut requests = compose(&accepted, self.is_one_by_one, false, session);
        requests.extend(compose(&refused, is_apart, false, session));
        if !requests.is_empty() {
            requests.extend(session.dialect.start());
        }
        requests
    }

    pub(super) fn cancel(&self, all: &[Subscription], session: &mut Session) -> Vec<String> {
        compose(all, false, true, session)
    }

    /// The requests that are due again.
    pub(super) fn repeat(&mut self, now: Instant, session: &mut Session) -> Vec<String> {
        let others = self.others_at.take_if(|at| *at <= now).is_some();
        let refused = self.refused_at.take_if(|at| *at <= now).is_some();
        if !others && !refused {
            return Vec::new();
        }
        self.rounds += u32::from(refused);
        let normalizer = &session.downstream.normalizer;
        let due = normalizer
            .subscriptions(|own| if own.is_refused { refused } else { others && !own.has_ticked });
        self.subscribe(&due, session)
    }

    /// Fails if the venue has refused all that it was ever asked for.
    pub(super) fn take_refusal(
        &mut self,
        symbol: Option<&str>,
        reason: &str,
        session: &mut Session,
    ) -> Result<(), Failure> {
        let normalizer = &mut session.downstream.normalizer;
        let meant: Vec<String> = match symbol {
            Some(symbol) => vec![symbol.into()],
            None => normalizer
                .listed()
                .map(|own| own.subscription.name.clone())
                .filter(|name| words(reason).any(|word| word == name))
                .collect(),
        };
        let news = meant.iter().filter(|name| normalizer.refuse(name, reason)).count();
        let now = Instant::now();
        let is_whole = session.shared.protocol.refuses_whole_requests;
        if is_whole && !self.is_one_by_one && (news > 0 || meant.is_empty()) {
            (self.others_at, self.is_one_by_one) = (Some(now + SETTLE), meant.is_empty());
        }
        if meant.is_empty() {
            session.shared.warn(&session.name, format!("the venue says: {reason}"));
            return Ok(());
        }
        let lower = reason.to_lowercase();
        let is_passing = PASSING.iter().any(|words| lower.contains(words));
        let wait =
            if is_passing { FIRST_RETRY * (1 << self.rounds.min(10)) } else { LONGEST_RETRY };
        let at = now + wait.min(LONGEST_RETRY);
        self.refused_at = Some(self.refused_at.map_or(at, |known| known.min(at)));
        let has_ticked =
            session.last_tick.is_some() || session.shared.has_ticked.load(Ordering::Relaxed);
        if news > 0 && !is_passing && !has_ticked && normalizer.listed().all(|own| own.is_refused) {
            return Err(Failure(Ending::Fatal, "every symbol was refused".into()));
        }
        Ok(())
    }
}

fn compose(
    all: &[Subscription],
    is_one_by_one: bool,
    cancels: bool,
    session: &mut Session,
) -> Vec<String> {
    let mut requests = Vec::new();
    for with_quotes in [false, true] {
        let alike = all.iter().filter(|own| own.with_quotes == with_quotes);
        let names: Vec<&str> = alike.map(|own| own.name.as_str()).collect();
        for symbols in names.chunks(if is_one_by_one { 1 } else { usize::MAX }) {
            requests.extend(session.dialect.requests(Request { symbols, with_quotes, cancels }));
        }
    }
    requests
}
