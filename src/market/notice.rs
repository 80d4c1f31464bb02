//! What a monitor is told besides prices and the time.

use super::Timestamp;
use crate::state::{Malformed, Persist, persist, persist_as};

/// Why a symbol's state changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    FirstTick,
    NewSession,
    Resumed,
    Silence,
    ScheduledClose,
    SilenceWithinHours,
    FeedDown,
    FeedSilent,
    SenderLeft,
    ChannelSilent,
    SymbolRefused,
    Unsubscribed,
    Restarted,
    IdsSkipped,
    Overflow,
    Stalled,
    Removed,
    Retired,
    Reset,
    Retention,
    SuddenSilence,
    Rolled,
    Reconnected,
    /// Of an event that a later release wrote.
    Unknown,
}

impl Cause {
    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::FirstTick => "the first tick",
            Self::NewSession => "a new session",
            Self::Resumed => "ticks flow again",
            Self::Silence => "no tick within the session gap",
            Self::ScheduledClose => "the market has closed on schedule",
            Self::SilenceWithinHours => "no tick within the session gap, though the market is open",
            Self::FeedDown => "the feed is down",
            Self::FeedSilent => "the feed is silent",
            Self::SenderLeft => "the sender disconnected",
            Self::ChannelSilent => {
                "the feed is busy, but sends none of the prices that are followed"
            }
            Self::SymbolRefused => "the venue refused the symbol",
            Self::Unsubscribed => "the symbol is no longer subscribed",
            Self::Restarted => "the monitor restarted",
            Self::IdsSkipped => "the venue's ids show that ticks were missed",
            Self::Overflow => "the monitor fell behind, and dropped ticks",
            Self::Stalled => "the feed had stalled",
            Self::Removed => "the symbol was removed",
            Self::Retired => "the symbol was retired after a long silence",
            Self::Reset => "the symbol was reset, and learns anew",
            Self::Retention => "the cluster's log dropped ticks before they were read",
            Self::SuddenSilence => "trading has stopped, though the market is open",
            Self::Rolled => "the symbol has rolled to the next contract",
            Self::Reconnected => "the feed was away, and ticks may be missing",
            Self::Unknown => "",
        }
    }

    pub(crate) fn of_text(text: &str) -> Self {
        let mut all = (0..=u8::MAX).map_while(|code| Self::restore(code).ok());
        all.find(|cause| cause.text() == text).unwrap_or(Self::Unknown)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notice {
    /// No ticks will come until further notice, whatever the market does.
    Outage(Cause),
    /// The outage is over, so silence is the market's own again.
    Restored,
    /// Ticks are missing before the next one.
    Gap(Cause),
    /// The feed was away while its market seemed closed, and has a tick again at this time.
    Reconnected(Timestamp),
    /// The market seems closed at this time, whatever outage came before.
    MarketClosed(Timestamp),
    /// From now on input trains the models, but causes no events.
    HistoryBegins,
    /// With the wall clock's time in a live run, and otherwise the start of 1970.
    HistoryEnds(Timestamp),
    /// The monitor has been restored or warmed up at this time on the wall clock.
    Started(Timestamp),
    /// So many numbers may have gone to events that a crash has since made the monitor forget.
    SkipNumbers(u64),
    /// Resolves undecided jumps and closes the last bar.
    InputEnds,
    /// Forgets all that was learned, and begins a new epoch.
    Reset,
    /// Ticks are lost for good, so the jumps that are undecided can no longer be judged.
    TicksLost,
}

persist!(
    enum Cause {
        FirstTick = 0,
        NewSession = 1,
        Resumed = 2,
        Silence = 3,
        ScheduledClose = 4,
        SilenceWithinHours = 5,
        FeedDown = 6,
        FeedSilent = 7,
        SenderLeft = 8,
        ChannelSilent = 9,
        SymbolRefused = 10,
        Unsubscribed = 11,
        Restarted = 12,
        IdsSkipped = 13,
        Overflow = 14,
        Stalled = 15,
        Unknown = 16,
        Removed = 17,
        Retired = 18,
        Reset = 19,
        Retention = 20,
        SuddenSilence = 21,
        Rolled = 22,
        Reconnected = 23,
    }
);
persist_as!(
    Notice as (u32, Option<u8>, u64),
    |notice| match *notice {
        Notice::Outage(cause) => (0, Some(cause.save()), 0),
        Notice::Restored => (1, None, 0),
        Notice::Gap(cause) => (2, Some(cause.save()), 0),
        Notice::HistoryBegins => (3, None, 0),
        Notice::HistoryEnds(present) => (4, None, present.as_nanos() as u64),
        Notice::SkipNumbers(count) => (5, None, count),
        Notice::InputEnds => (6, None, 0),
        Notice::Reset => (7, None, 0),
        Notice::TicksLost => (8, None, 0),
        Notice::Started(present) => (9, None, present.as_nanos() as u64),
        Notice::Reconnected(time) => (10, None, time.as_nanos() as u64),
        Notice::MarketClosed(time) => (11, None, time.as_nanos() as u64),
    },
    |fields| match fields {
        (0, Some(cause), _) => Cause::restore(cause).map(Notice::Outage),
        (1, ..) => Ok(Notice::Restored),
        (2, Some(cause), _) => Cause::restore(cause).map(Notice::Gap),
        (3, ..) => Ok(Notice::HistoryBegins),
        (4, _, nanos) => Ok(Notice::HistoryEnds(Timestamp::from_nanos(nanos as i64))),
        (5, _, count) => Ok(Notice::SkipNumbers(count)),
        (6, ..) => Ok(Notice::InputEnds),
        (7, ..) => Ok(Notice::Reset),
        (8, ..) => Ok(Notice::TicksLost),
        (9, _, nanos) => Ok(Notice::Started(Timestamp::from_nanos(nanos as i64))),
        (10, _, nanos) => Ok(Notice::Reconnected(Timestamp::from_nanos(nanos as i64))),
        (11, _, nanos) => Ok(Notice::MarketClosed(Timestamp::from_nanos(nanos as i64))),
        _ => Err(Malformed::new("is no notice")),
    }
);
