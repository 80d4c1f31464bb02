//! Databento's binary encoding, as the text of their CSV, so that one reader serves both.

use std::io::{self, BufRead, BufReader, Cursor, Read, Write};

use dbn::decode::{DbnDecoder, DbnMetadata, DecodeRecordRef};
use dbn::{
    BboMsg, CbboMsg, Cmbp1Msg, MboMsg, Mbp1Msg, Mbp10Msg, OhlcvMsg, Record, RecordRef, Schema,
    TradeMsg, UNDEF_PRICE, VersionUpgradePolicy,
};

use super::bytes::{Bytes, Rendered};
use super::guard::guarded;

const MAX_METADATA: u32 = 256 << 20;

/// In units of 1e-9.
struct Price(i64);

impl std::fmt::Display for Price {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let units = self.0.unsigned_abs();
        match self.0 {
            UNDEF_PRICE => Ok(()),
            _ => write!(f, "{sign}{}.{:09}", units / 1_000_000_000, units % 1_000_000_000),
        }
    }
}

/// The fields between the time and the symbol; none for a record without prices.
fn fields(record: RecordRef<'_>) -> Option<String> {
    let order = |action: std::ffi::c_char, price, size: u32| {
        let size = if size == u32::MAX { 0 } else { size };
        format!("{},{},{size}", if action as u8 == b'T' { 'T' } else { 'N' }, Price(price))
    };
    let quote = |bid, ask| format!("{},{}", Price(bid), Price(ask));
    macro_rules! of {
        ($kind:ty, $r:ident => $fields:expr) => {
            if let Ok($r) = record.try_get::<$kind>() {
                return Some($fields);
            }
        };
    }
    of!(TradeMsg, r => order(r.action, r.price, r.size));
    of!(MboMsg, r => order(r.action, r.price, r.size));
    of!(Mbp1Msg, r => order(r.action, r.price, r.size) + "," + &quote(r.levels[0].bid_px, r.levels[0].ask_px));
    of!(Mbp10Msg, r => order(r.action, r.price, r.size) + "," + &quote(r.levels[0].bid_px, r.levels[0].ask_px));
    of!(Cmbp1Msg, r => order(r.action, r.price, r.size) + "," + &quote(r.levels[0].bid_px, r.levels[0].ask_px));
    of!(BboMsg, r => quote(r.levels[0].bid_px, r.levels[0].ask_px));
    of!(CbboMsg, r => quote(r.levels[0].bid_px, r.levels[0].ask_px));
    of!(OhlcvMsg, r => format!("{},{},{}", quote(r.open, r.high), quote(r.low, r.close), r.volume));
    None
}

fn headings(schema: Option<Schema>) -> io::Result<&'static str> {
    use Schema::*;
    Ok(match schema {
        Some(Trades | Mbo) => "action,price,size",
        Some(Mbp1 | Mbp10 | Tbbo | Cmbp1 | Tcbbo) => "action,price,size,bid_px_00,ask_px_00",
        Some(Bbo1S | Bbo1M | Cbbo1S | Cbbo1M) => "bid_px_00,ask_px_00",
        Some(Ohlcv1S | Ohlcv1M | Ohlcv1H | Ohlcv1D | OhlcvEod) => "open,high,low,close,volume",
        _ => {
            return Err(io::Error::other(
                "the DBN file is not of one schema of trades, quotes or bars",
            ));
        }
    })
}

/// Passes whole records only, since the decoder takes one that is cut short for the end.
struct WholeRecords {
    bytes: BufReader<Bytes>,
    left: u64,
}

impl Read for WholeRecords {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.left == 0 {
            // A record begins with its length, in units of four bytes.
            let Some(&length) = self.bytes.fill_buf()?.first() else { return Ok(0) };
            self.left = 4 * u64::from(length.max(1));
        }
        match self.bytes.by_ref().take(self.left).read(buffer)? {
            0 if !buffer.is_empty() => Err(io::Error::other("the last record is incomplete")),
            count => {
                self.left -= count as u64;
                Ok(count)
            }
        }
    }
}

pub(super) fn text(mut bytes: Bytes) -> io::Result<Bytes> {
    let mut prelude = [0; 8];
    bytes.read_exact(&mut prelude)?;
    let length = u32::from_le_bytes([prelude[4], prelude[5], prelude[6], prelude[7]]);
    if length > MAX_METADATA {
        return Err(io::Error::other("the DBN metadata is over the limit of 256 MiB"));
    }
    // Cut zstd reports an unexpected end, which the decoder would take for the proper one.
    let strict = Rendered(
        move |out: &mut Vec<u8>| {
            bytes
                .by_ref()
                .take(1 << 16)
                .read_to_end(out)
                .map(|count| count > 0)
                .map_err(io::Error::other)
        },
        Cursor::default(),
    );
    let records = Cursor::new(prelude)
        .chain(WholeRecords { bytes: BufReader::new(Box::new(strict)), left: length.into() });
    let mut decoder = guarded(|| {
        DbnDecoder::with_upgrade_policy(records, VersionUpgradePolicy::UpgradeToV3)
            .map_err(io::Error::other)
    })?;
    let header = format!("ts_recv,{},symbol,ts_event\n", headings(decoder.metadata().schema)?);
    let names = guarded(|| Ok(decoder.metadata().symbol_map().unwrap_or_default()))?;
    let render = move |out: &mut Vec<u8>| {
        guarded(|| {
            let Some(record) = decoder.decode_record_ref().map_err(io::Error::other)? else {
                return Ok(false);
            };
            let time = record.raw_index_ts();
            let id = record.header().instrument_id;
            let name = names
                .get_for_ts(time, id)
                .map_or_else(|| id.to_string(), |name| name.replace(['"', ',', '\n', '\r'], " "));
            fields(record)
                .map_or(Ok(()), |fields| writeln!(out, "{time},{fields},{name},"))
                .map(|()| true)
        })
    };
    Ok(Box::new(Rendered(render, Cursor::new(header.into_bytes()))))
}
