//! The records that follow a session's start, as updates.

use std::num::NonZeroU32;

use anyhow::{bail, ensure};
use dbn::decode::dbn::fsm::{DbnFsm, ProcessResult};
use dbn::{
    ErrorCode, ErrorMsg, Mbp1Msg, OhlcvMsg, RType, Record as _, RecordRef, Schema,
    SymbolMappingMsg, SystemCode, SystemMsg, TradeMsg,
};
use foldhash::HashMap;

use super::cursor::{Cursor, Position};
use crate::feed::decode::{Consolidator, Interpreter, is_continuous, next_message};
use crate::feed::venue::MAX_FRAME;
use crate::feed::venue::protocol::{Ending, Out, TradeId, Update};
use crate::market::{Observation, Pricing, Timestamp};
use crate::settings::PriceSource;

struct Asked {
    name: String,
    /// Its instrument on this connection.
    id: Option<u32>,
    position: Position,
}

/// Lasts from one connection to the next.
pub(super) struct Stream {
    pub(super) schema: Schema,
    pub(super) cursor: Cursor,
    symbols: Vec<Asked>,
    by_name: HashMap<String, usize>,
    /// Ids hold for one day only, so the latest mapping wins. Two names may share an instrument.
    by_id: HashMap<u32, Vec<usize>>,
    trades: Interpreter,
    quotes: Interpreter,
    best_quotes: Consolidator,
    is_replaying: bool,
    has_flowed: bool,
}

fn time(nanos: u64) -> Option<Timestamp> {
    nanos
        .try_into()
        .ok()
        .filter(|&nanos| nanos > 0)
        .map(Timestamp::from_nanos)
        .filter(|time| time.is_supported())
}

impl Stream {
    pub(super) fn new(schema: Schema) -> Self {
        Self {
            schema,
            cursor: Cursor::default(),
            symbols: Vec::new(),
            by_name: HashMap::default(),
            by_id: HashMap::default(),
            trades: Interpreter::new(PriceSource::Trade),
            quotes: Interpreter::new(PriceSource::Mid),
            best_quotes: Consolidator::default(),
            is_replaying: false,
            has_flowed: false,
        }
    }

    pub(super) fn add(&mut self, name: &str) {
        if *self.by_name.entry(name.into()).or_insert(self.symbols.len()) == self.symbols.len() {
            self.symbols.push(Asked { name: name.into(), id: None, position: Position::default() });
        }
    }

    pub(super) fn has_continuous(&self) -> bool {
        self.symbols.iter().any(|asked| is_continuous(&asked.name))
    }

    /// For a new connection. Returns where its replay begins.
    pub(super) fn resume(&mut self) -> Option<Timestamp> {
        let start = self.cursor.resume();
        self.is_replaying = start.is_some();
        self.by_id.clear();
        for asked in &mut self.symbols {
            asked.id = None;
            asked.position.resume(self.is_replaying);
        }
        start
    }

    /// Takes all whole records. After an error the stream cannot be read on.
    pub(super) fn read(&mut self, framing: &mut DbnFsm, out: Out) -> anyhow::Result<()> {
        loop {
            match next_message(framing, MAX_FRAME)? {
                ProcessResult::Metadata(metadata) => {
                    time(metadata.start).into_iter().for_each(|start| self.cursor.begin_at(start));
                    if !self.is_replaying {
                        out(Update::Missed);
                        out(Update::CaughtUp);
                    }
                }
                ProcessResult::Record(()) => {
                    framing
                        .last_record()
                        .into_iter()
                        .try_for_each(|record| self.take(record, out))?;
                }
                ProcessResult::ReadMore(_) => return Ok(()),
                ProcessResult::Err(error) => bail!(error),
            }
        }
    }

    fn take(&mut self, record: RecordRef, out: Out) -> anyhow::Result<()> {
        // The library panics on a record that is too short for its type, or out of alignment.
        let size = record.record_size();
        ensure!(size.is_multiple_of(align_of::<u64>()), "a record has a length of {size} bytes");
        if record.header().rtype == RType::from(self.schema) as u8 {
            ensure!(size >= self.record_size(), "a record of {} is cut short", self.schema);
            self.take_prices(record, out);
        } else if let Ok(mapping) = record.try_get() {
            self.take_mapping(mapping, out);
        } else if let Ok(system) = record.try_get() {
            self.take_system(system, out);
        } else if let Ok(error) = record.try_get() {
            self.take_error(error, out);
        }
        Ok(())
    }

    fn record_size(&self) -> usize {
        match self.schema {
            Schema::Mbp1 => size_of::<Mbp1Msg>(),
            Schema::Ohlcv1M => size_of::<OhlcvMsg>(),
            _ => size_of::<TradeMsg>(),
        }
    }

    fn take_mapping(&mut self, mapping: &SymbolMappingMsg, out: Out) {
        let names = [mapping.stype_in_symbol(), mapping.stype_out_symbol()];
        let Some(&index) = names.into_iter().find_map(|name| self.by_name.get(name.ok()?)) else {
            return;
        };
        let (id, asked) = (mapping.hd.instrument_id, &mut self.symbols[index]);
        if let Some(before) = asked.id.replace(id).and_then(|before| self.by_id.get_mut(&before)) {
            before.retain(|&own| own != index);
        }
        self.by_id.entry(id).or_default().push(index);
        if let Some(id) = NonZeroU32::new(id).filter(|_| is_continuous(&asked.name)) {
            out(Update::Contract { symbol: &asked.name, id });
        }
    }

    fn take_prices(&mut self, record: RecordRef, out: Out) {
        let header = record.header();
        let (Some(indices), Some(received)) =
            (self.by_id.get(&header.instrument_id), time(record.raw_index_ts()))
        else {
            return;
        };
        if !self.cursor.is_wanted(received) {
            return;
        }
        let read = |interpreter: &mut Interpreter| Some(interpreter.read(record).ok()??.0);
        let quote = if self.schema == Schema::Mbp1 { read(&mut self.quotes) } else { None };
        let observations = [read(&mut self.trades), quote];
        for &index in indices {
            let Asked { name: symbol, position, .. } = &mut self.symbols[index];
            if !position.take(received) {
                out(Update::Duplicate);
                continue;
            }
            self.has_flowed = true;
            self.cursor.advance(time(header.ts_event).unwrap_or(received), received);
            for observation in observations.into_iter().flatten() {
                let publisher = header.publisher_id;
                let mut tick = match observation {
                    Observation::Tick(tick) => tick,
                    Observation::Candle(candle) => {
                        out(Update::Candle { symbol, candle, publisher });
                        continue;
                    }
                };
                self.best_quotes.consolidate(&mut tick, index as u32, publisher);
                let time = Some(tick.time);
                out(match tick.pricing {
                    Pricing::Trade { price, size } => Update::Trade {
                        symbol,
                        id: TradeId::None,
                        time,
                        price,
                        size,
                        on_book: true,
                    },
                    Pricing::Quote { bid, ask } => {
                        Update::Quote { symbol, id: None, time, bid: Some(bid), ask: Some(ask) }
                    }
                });
            }
        }
    }

    fn take_system(&mut self, system: &SystemMsg, out: Out) {
        // A heartbeat comes only when there is nothing else to send. A replay of bars may be slow to begin.
        let is_idle = system.is_heartbeat() && self.schema != Schema::Ohlcv1M;
        if is_idle || matches!(system.code(), Ok(SystemCode::ReplayCompleted)) {
            if std::mem::take(&mut self.is_replaying) {
                out(Update::CaughtUp);
            }
        } else if matches!(system.code(), Ok(SystemCode::SlowReaderWarning)) {
            out(Update::Warning("the gateway says that we are falling behind".into()));
        }
    }

    fn take_error(&mut self, error: &ErrorMsg, out: Out) {
        let text = error.err().unwrap_or("no reason given");
        let code = error.code().unwrap_or_default();
        let ending = match code {
            _ if code == ErrorCode::ReplayDataAgedOut || text.contains("start time") => {
                self.cursor.note_refused_start();
                out(Update::Missed);
                Ending::Lost
            }
            ErrorCode::SymbolResolutionFailed => {
                return out(Update::Refused { symbol: None, reason: text });
            }
            ErrorCode::SkippedRecordsAfterSlowReading => {
                out(Update::Warning(format!("the gateway has skipped records: {text}")));
                return out(Update::Skipped);
            }
            ErrorCode::AuthFailed | ErrorCode::ApiKeyDeactivated => Ending::Fatal,
            ErrorCode::InvalidSubscription if !self.has_flowed => Ending::LoginRefused,
            ErrorCode::ConnectionLimitExceeded => Ending::Busy,
            ErrorCode::InternalError => Ending::Lost,
            _ => return out(Update::Warning(format!("the gateway says: {text}"))),
        };
        out(Update::End(ending, format!("the gateway says: {text}")));
    }
}
