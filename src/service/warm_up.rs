//! A warm-up in a running service: at the start, or for symbols that come later.

use std::sync::Arc;

use crate::engine::{
    BufferedShards, ClosePolicy, Downstream, Mode, Now, Sequencer, SequencerOptions, ShardOptions,
    SymbolLimit,
};
use crate::market::{Span, Symbol, Timestamp};
use crate::runtime::Message;
use crate::settings::SettingsBySymbol;
use crate::source::WarmUp;
use crate::state::v2;

impl WarmUp {
    pub(super) fn into_messages(self) -> Box<dyn Iterator<Item = anyhow::Result<Message>> + Send> {
        match self {
            Self::Files(files) => Box::new(crate::feed::as_connection(files.into_history())),
            Self::Recording(recording) => {
                tracing::info!("warming up from a recording");
                Box::new(recording.import(true).map(|part| part.map(Message::Import)))
            }
        }
    }

    /// Runs monitors of its own over the history, so that the live ones are not held up.
    pub(super) fn learn(
        self,
        settings: Arc<SettingsBySymbol>,
        limit: SymbolLimit,
    ) -> anyhow::Result<Vec<(Symbol, Box<v2::Learned>)>> {
        let settings = Arc::new(SettingsBySymbol { portfolios: None, ..(*settings).clone() });
        // A live run rejects stamps in the future.
        let mode = Mode::Live { stale_after: None };
        let now = Now { wall: Timestamp::now(), monotonic: Span::ZERO };
        let options =
            ShardOptions { policy: ClosePolicy::InOrder, events: Vec::new(), keeps_history: false };
        let mut sequencer = Sequencer::new(
            SequencerOptions { settings, mode, limit, keeps_state: false },
            BufferedShards::new(1, &options),
        );
        for message in self.into_messages() {
            match message? {
                Message::Batch(connection, batch) => sequencer.handle_batch(connection, batch, now),
                Message::Closed(connection) => sequencer.handle_close(connection, now),
                Message::Import(part) => sequencer.import(part, now),
                _ => {}
            }
            let shards = &mut sequencer.router.downstream;
            shards.end_batch();
            shards.drain_outputs().for_each(drop);
        }
        let shard = &mut sequencer.router.downstream.0[0].shard;
        Ok(shard.open_slots().into_iter().map(|slot| shard.export_learned(slot)).collect())
    }
}
