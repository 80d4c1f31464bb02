//! One venue's symbols, spread over its connections.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Context;
use tokio::sync::mpsc;

use super::downstream::SessionCommand;
use super::session::Session;
use super::warm_up::{Pending, WarmUp};
use super::{Options, Shared, Subscription, databento, protocol, socket};
use crate::lock::locked;
use crate::market::{Span, Timestamp, Venue};
use crate::runtime::Message;
use crate::settings::{Schedule, SettingsBySymbol};

struct SessionHandle {
    name: String,
    commands: mpsc::UnboundedSender<SessionCommand>,
    subscriptions: Vec<Subscription>,
    with_quotes: bool,
}

/// The connections end when they fail for good, or at a stop.
pub(crate) struct VenueFeed {
    pub(super) shared: Arc<Shared>,
    connections: Vec<SessionHandle>,
}

impl VenueFeed {
    /// Checks the options. Nothing connects before [`subscribe`](Self::subscribe).
    pub(crate) fn new(venue: Venue, name: String, options: Options) -> anyhow::Result<Self> {
        let protocol = protocol(venue);
        let (usual, path) = protocol.socket;
        let address = options.socket_url.clone().unwrap_or_else(|| match venue {
            Venue::Databento => databento::address(&options.identity.dataset),
            _ => usual.into(),
        });
        let url = socket::address(&address, path, protocol.framing).context(name.clone())?;
        (protocol.dialect)(&options.identity).context(name.clone())?;
        anyhow::ensure!(
            options.identity.fix.tls.is_none() || socket::is_secure(&url),
            "fix: certificates need TLS, as in --feed-url fixs://HOST:PORT"
        );
        let shared = Shared::new(name, protocol, url, options).into();
        Ok(Self { shared, connections: Vec::new() })
    }

    /// Drops the symbols that are not `wanted`, and forgets the connections that have failed.
    pub(crate) fn retain(&mut self, wanted: &[Subscription]) {
        let metrics = &self.shared.options.metrics;
        let wanted: HashSet<_> = wanted.iter().collect();
        self.connections.retain_mut(|connection| {
            let has_ended = connection.commands.is_closed();
            let is_dropped = |own: &mut Subscription| has_ended || !wanted.contains(own);
            let dropped: Vec<_> = connection.subscriptions.extract_if(.., is_dropped).collect();
            dropped.iter().for_each(|own| metrics.roster.remove(&own.symbol));
            let is_running = connection.commands.send(SessionCommand::Remove(dropped)).is_ok();
            if !is_running {
                metrics.set_feed(&connection.name, None);
            }
            is_running
        });
    }

    /// Adds those of `wanted` that are new, and asks again for those that were refused.
    pub(crate) fn subscribe(
        &mut self,
        wanted: &[Subscription],
        settings: &SettingsBySymbol,
        sender: &mpsc::Sender<Message>,
    ) {
        let shared = self.shared.clone();
        let Shared { protocol, options, .. } = &*shared;
        *locked(&shared.schedules) = schedules(wanted, settings);
        let until = shared.stream_start();
        let warms_up = options.warms_up && protocol.has_history();
        let known: HashSet<_> =
            self.connections.iter().flat_map(|own| &own.subscriptions).collect();
        let new: Vec<_> = wanted.iter().filter(|own| !known.contains(own)).collect();
        let any_quotes = wanted.iter().any(|any| any.with_quotes);
        let mut added = Vec::new();
        let mut pending = Vec::new();
        for subscription in new {
            options.metrics.roster.add(&subscription.symbol);
            let replay_from = warms_up.then_some(until);
            let index = self.place(subscription, any_quotes, replay_from, sender);
            let connection = &mut self.connections[index];
            connection.subscriptions.push(subscription.clone());
            // A replay would bring a checkpoint's last ticks again.
            let last_tick =
                options.known_until.get(&subscription.symbol).filter(|_| protocol.replays);
            let new_from = last_tick.map_or(Timestamp::MIN, |&last| last + Span::NANOSECOND);
            added.resize(added.len().max(index + 1), Vec::new());
            added[index].push((subscription.clone(), new_from));
            let symbol = &subscription.symbol;
            pending.push(Pending {
                subscription: subscription.clone(),
                is_adjusted: settings.of(symbol).splits_of(symbol).is_empty(),
                session: connection.commands.clone(),
            });
        }
        added.resize(self.connections.len(), Vec::new());
        for (connection, subscriptions) in self.connections.iter().zip(added) {
            // A connection that has ended has said why.
            let _ = connection.commands.send(SessionCommand::Add { subscriptions, warms_up });
        }
        if warms_up && !pending.is_empty() {
            tokio::spawn(async move {
                match shared.protocol.candles {
                    Some(api) => WarmUp::run(&shared, api, until, pending).await,
                    None => databento::history::warm_up(shared, until, pending).await,
                }
            });
        }
    }

    /// The connection for a symbol, which is a new one if none has room.
    fn place(
        &mut self,
        subscription: &Subscription,
        any_quotes: bool,
        replay_from: Option<Timestamp>,
        sender: &mpsc::Sender<Message>,
    ) -> usize {
        let Shared { name, protocol, options, .. } = &*self.shared;
        let is_single = protocol.symbols_per_connection == usize::MAX;
        let with_quotes = if is_single { any_quotes } else { subscription.with_quotes };
        let has_room = |own: &SessionHandle| {
            (is_single || own.with_quotes == with_quotes)
                && own.subscriptions.len() < protocol.symbols_per_connection
        };
        if let Some(index) = self.connections.iter().position(has_room) {
            return index;
        }
        let names =
            [name.clone()].into_iter().chain((2..).map(|number| format!("{name}/{number}")));
        let name = { names }.find(|name| self.connections.iter().all(|own| own.name != *name));
        let name = name.expect("the names have no end");
        let mut dialect = (protocol.dialect)(&options.identity).expect("`new` has tried it");
        replay_from.into_iter().for_each(|time| dialect.replay_from(time));
        let (commands, inbox) = mpsc::unbounded_channel();
        let channels = (inbox, sender.clone());
        let session =
            Session::new(name.clone(), self.shared.clone(), dialect, with_quotes, channels);
        tokio::spawn(session.run(options.stop.subscribe()));
        self.connections.push(SessionHandle {
            name,
            commands,
            subscriptions: Vec::new(),
            with_quotes,
        });
        self.connections.len() - 1
    }
}

/// The distinct hours of the symbols. Empty unless each has some.
fn schedules(all: &[Subscription], settings: &SettingsBySymbol) -> Vec<Schedule> {
    let mut distinct = Vec::new();
    for Subscription { symbol, .. } in all {
        match Schedule::of(symbol, settings.of(symbol)).filter(|own| own.hours().is_some()) {
            Some(schedule) if distinct.contains(&schedule) => {}
            Some(schedule) => distinct.push(schedule),
            None => return Vec::new(),
        }
    }
    distinct
}
