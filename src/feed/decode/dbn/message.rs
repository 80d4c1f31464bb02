//! What each type of record says of the price.

use std::ffi::c_char;

use dbn::{
    BboMsg, CbboMsg, Cmbp1Msg, FlagSet, MboMsg, Mbp1Msg, Mbp10Msg, OhlcvMsg, Record, RecordRef,
    Schema, TradeMsg, UNDEF_ORDER_SIZE, UNDEF_PRICE, rtype,
};

use crate::market::{Candle, Observation, Span, Tick, Timestamp};
use crate::settings::PriceSource;

/// Lower is better: the kind of tick asked for, the other kind, and then bars; each by its type.
pub(super) type Rank = (u8, u8);

pub(super) fn has_prices(schema: Schema) -> bool {
    !matches!(schema, Schema::Definition | Schema::Statistics | Schema::Status | Schema::Imbalance)
}

/// Zero if there is none.
fn price(billionths: i64) -> f64 {
    if billionths == UNDEF_PRICE { 0.0 } else { billionths as f64 / 1e9 }
}

fn is_trade(action: c_char) -> bool {
    action as u8 == b'T'
}

enum Body {
    Trade(i64, u32),
    Quote(i64, i64),
    Bar(OhlcvMsg),
}

pub(crate) struct Interpreter {
    wanted: PriceSource,
    /// Some datasets never mark the last record of an event.
    marks_last: bool,
}

impl Interpreter {
    pub(crate) fn new(wanted: PriceSource) -> Self {
        Self { wanted, marks_last: false }
    }

    /// None if the record sets no price.
    pub(crate) fn read(
        &mut self,
        record: RecordRef,
    ) -> Result<Option<(Observation, Rank)>, &'static str> {
        let Some(body) = self.body(record) else { return Ok(None) };
        let time = record.raw_index_ts().try_into().ok().map(Timestamp::from_nanos);
        let time = time.filter(|time| time.is_supported()).ok_or("the time is missing")?;
        let kind = record.header().rtype;
        let rank = |own| (u8::from(own != self.wanted), kind);
        Ok(Some(match body {
            Body::Trade(units, size) => {
                let size = if size == UNDEF_ORDER_SIZE { 0 } else { size };
                (
                    Observation::Tick(Tick::trade(time, price(units), size.into())),
                    rank(PriceSource::Trade),
                )
            }
            Body::Quote(bid, ask) => (
                Observation::Tick(Tick::quote(time, price(bid), price(ask))),
                rank(PriceSource::Mid),
            ),
            Body::Bar(bar) => {
                let length = match kind {
                    rtype::OHLCV_1S => Span::SECOND,
                    rtype::OHLCV_1M => Span::MINUTE,
                    rtype::OHLCV_1H => Span::HOUR,
                    _ => Span::DAY,
                };
                let [open, high, low, close] = [bar.open, bar.high, bar.low, bar.close].map(price);
                let volume = bar.volume as f64;
                (
                    Observation::Candle(Candle {
                        start: time,
                        length,
                        open,
                        high,
                        low,
                        close,
                        volume,
                    }),
                    (2, kind),
                )
            }
        }))
    }

    fn body(&mut self, record: RecordRef) -> Option<Body> {
        macro_rules! of {
            ($($kind:ty),+ => |$own:ident| $body:expr) => {
                $(if let Ok($own) = record.try_get::<$kind>() {
                    return $body;
                })+
            };
        }
        of!(TradeMsg, MboMsg => |own| is_trade(own.action).then_some(Body::Trade(own.price, own.size)));
        of!(Mbp1Msg, Mbp10Msg, Cmbp1Msg => |own| match self.wanted {
            PriceSource::Trade => is_trade(own.action).then_some(Body::Trade(own.price, own.size)),
            PriceSource::Mid => self
                .is_settled(own.flags, own.action)
                .then_some(Body::Quote(own.levels[0].bid_px, own.levels[0].ask_px)),
        });
        of!(BboMsg, CbboMsg => |own| {
            let quote = Body::Quote(own.levels[0].bid_px, own.levels[0].ask_px);
            (!own.flags.is_maybe_bad_book()).then_some(quote)
        });
        of!(OhlcvMsg => |own| Some(Body::Bar(own.clone())));
        None
    }

    /// Within an event the book passes through states that nobody could trade at. A trade's record
    /// has the book from before it.
    fn is_settled(&mut self, flags: FlagSet, action: c_char) -> bool {
        self.marks_last |= flags.is_last();
        !flags.is_maybe_bad_book() && (flags.is_last() || !self.marks_last || is_trade(action))
    }
}
