//! A made-up session, for the benchmark and the fuzzer.

use dbn::encode::dbn::MetadataEncoder;
use dbn::{Metadata, RecordHeader, SType, SymbolMappingMsg, TradeMsg, rtype};

const TIME: u64 = 1_767_625_200_123_456_789;
/// The trade in the gateway's other encoding.
pub(super) const JSON: &str = r#"{"ts_recv":"1767625200123456789","hd":{"ts_event":"1767625200123456789","rtype":0,"publisher_id":1,"instrument_id":7},"action":"T","side":"N","depth":0,"price":"6912250000000","size":3,"flags":0,"ts_in_delta":0,"sequence":0}"#;

/// All that comes before the first trade of the symbol `A`.
pub(in crate::feed::venue) fn opening() -> Vec<u8> {
    let mut bytes = b"lsg_version=1\ncram=challenge\nsuccess=1|session_id=1\n".to_vec();
    let metadata = Metadata::builder().dataset("GLBX.MDP3").schema(None).start(TIME);
    let metadata = metadata.stype_in(None).stype_out(SType::InstrumentId).build();
    MetadataEncoder::new(&mut bytes).encode(&metadata).expect("the metadata is valid");
    let mapping =
        SymbolMappingMsg::new(7, TIME, SType::RawSymbol, "A", SType::RawSymbol, "A", 0, 0);
    bytes.extend(mapping.expect("the names are short").as_ref());
    bytes
}

pub(in crate::feed::venue) fn trade() -> Vec<u8> {
    let hd = RecordHeader::new::<TradeMsg>(rtype::MBP_0, 1, 7, TIME);
    let (price, action) = (6_912_250_000_000, b'T' as _);
    TradeMsg { hd, price, size: 3, action, ts_recv: TIME, ..Default::default() }.as_ref().into()
}

#[cfg(any(test, fuzzing))]
pub(in crate::feed::venue) fn notices() -> Vec<u8> {
    use dbn::{ErrorCode, ErrorMsg, SystemMsg};

    let error = ErrorMsg::new(TIME, Some(ErrorCode::SymbolResolutionFailed), "no B", true);
    [SystemMsg::heartbeat(TIME).as_ref(), error.as_ref()].concat()
}
