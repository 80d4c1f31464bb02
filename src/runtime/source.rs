//! What a source of ticks must offer.

use std::pin::Pin;

use tokio_stream::Stream;

use super::control::Command;
use crate::engine::{Batch, ConnectionId, Entry, EventRun, Imported, LateRefits, Snapshot};
use crate::market::{Notice, Symbol};

pub(crate) type Source = Pin<Box<dyn Stream<Item = Message> + Send>>;

#[derive(Debug)]
pub(crate) enum Message {
    Batch(ConnectionId, Batch),
    /// For one of the connection's symbols, or for all.
    Notice(ConnectionId, Option<u32>, Notice),
    /// Whether the connection has missed ticks that its venue is going to replay.
    AwaitReplay(ConnectionId, bool),
    /// Nothing more will come on this connection.
    Closed(ConnectionId),
    /// Ends the run with an error, after what came before it has been published.
    Failed(anyhow::Error),
    /// Replaces every monitor, and the settings.
    Restore(Box<Snapshot>),
    /// Part of a journal that was written earlier or elsewhere.
    Entries(Vec<Entry>),
    /// Part of a recording that serves as input.
    Import(Imported),
    /// Makes just these refits late, as they were when that journal was written.
    ReplayLateRefits(LateRefits),
    /// Publishes these events next, as they were then, and holds later ones back.
    ReplayOrder(Vec<EventRun>),
    /// What follows is new input. With `true`, times in the future are taken back.
    EndRecovery {
        rewinds: bool,
    },
    /// Opens those of the symbols that are new, as far as there is room.
    Open(Vec<Symbol>),
    /// Tells the sink that the monitors will judge no more flags of earlier runs.
    EndVerdicts,
    /// Some feed's input has ended, so portfolios need wait for no more of it.
    EndOfFeed,
    /// All input has ended, though the run goes on answering commands.
    EndOfInput,
    /// For every symbol.
    NoticeToAll(Notice),
    /// A command that must keep its place among the messages.
    Command(Command),
}

impl Message {
    /// Overrides the stored settings. Estimating the tail index changes no other event.
    pub(crate) fn with_tail_index(mut self, is_wanted: bool) -> Self {
        match &mut self {
            Self::Restore(snapshot) => {
                snapshot.reconfigure(snapshot.contents.settings.with_tail_index(is_wanted).into())
            }
            Self::Entries(entries) => {
                for entry in entries {
                    if let Entry::Settings(settings) = entry {
                        *settings = settings.with_tail_index(is_wanted).into();
                    }
                }
            }
            _ => {}
        }
        self
    }
}
