use proptest::prelude::*;

use super::decoder::{MAX_FRAME, READ_SIZE};
use super::*;
use crate::market::{Candle, Observation, Span, Symbol, Tick, Timestamp, time_zone};
use crate::testing::seeded;

/// Each row's symbol and content, or its line and problem.
pub(super) type Decoded = Vec<Result<(String, Observation), (u32, String)>>;

/// Feeds the decoder `piece` bytes at a time. Single bytes never reach the fast path.
pub(super) fn decode_in_pieces(
    bytes: &[u8],
    piece: usize,
    options: &Options,
) -> anyhow::Result<Decoded> {
    let mut decoder = Decoder::new(0, options.clone());
    let mut symbols = Vec::new();
    let mut rows = Vec::new();
    for piece in bytes.chunks(piece).chain([&[][..]]) {
        decoder.space()[..piece.len()].copy_from_slice(piece);
        decoder.filled(piece.len());
        loop {
            let batch = decoder.decode(piece.is_empty())?;
            if batch.is_empty() {
                break;
            }
            symbols.extend(batch.new_symbols);
            rows.extend(
                batch
                    .records
                    .iter()
                    .map(|r| Ok((symbols[r.symbol as usize].to_string(), r.observation))),
            );
            rows.extend(batch.unreadable.map(|(place, problem)| Err((place.line, problem))));
        }
    }
    Ok(rows)
}

fn named() -> Options {
    Options { symbol: Symbol::new("X").ok(), ..Options::default() }
}

fn decode(text: impl AsRef<[u8]>, options: &Options) -> Decoded {
    decode_in_pieces(text.as_ref(), READ_SIZE, options).unwrap()
}

fn at(text: &str) -> Timestamp {
    Timestamp::from_jiff(text.parse().unwrap()).unwrap()
}

fn trade(time: &str, price: f64, size: f64) -> Result<(String, Observation), (u32, String)> {
    Ok(("X".into(), Observation::Tick(Tick::trade(at(time), price, size))))
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_fast_path_equals_the_general_one(
        rows in prop::collection::vec((
            prop_oneof![
                8 => "2024-03-10T0[67]:[0-5][0-9]:[0-5][0-9](\\.[0-9]{1,9})?Z",
                2 => "2024-03-10[T ]0[1-3]:[0-6][0-9]:[0-6][0-9](\\.[0-9]{0,11})?(Z|\\+00:00|-05:00|)",
                2 => "17[0-9]{6,19}",
            ],
            prop_oneof![8 => "A|BRK\\.B|ETH/USD", 1 => "[A\" é]{0,18}"],
            prop_oneof![8 => "[0-9]{1,7}(\\.[0-9]{1,12})?", 1 => "-?[0-9]{0,22}\\.?[0-9]{0,22}(e-5)?"],
            "[0-9]{0,3}",
            "\n|\n|\n|\r\n|\r|,\n|,7\n",
        ), 1..40),
    ) {
        let body: String = rows.iter().map(|(time, symbol, price, size, end)| format!("{time},{symbol},{price},{size}{end}")).collect();
        let text = format!("time,symbol,price,size\n{body}");
        // Random prices would be refused as those of several instruments.
        let columns = vec!["suffix=none".parse().unwrap()];
        let options = Options { zone: time_zone("America/New_York").ok(), columns, ..named() };
        prop_assert_eq!(decode(&text, &options), decode_in_pieces(text.as_bytes(), 1, &options).unwrap());
    }

    #[test]
    fn arbitrary_bytes_never_panic_and_always_end(
        start in prop::sample::select(vec![&b""[..], b"time,symbol,price,size\n", b"{", b"\x84", b"date;close\n"]),
        noise in prop::collection::vec(prop_oneof![any::<u8>(), prop::sample::select(b"0123456789,:.-TZ\n\"".to_vec())], 0..300),
    ) {
        let bytes = [start, &noise].concat();
        if let Ok(rows) = decode_in_pieces(&bytes, 64, &Options { header_is_optional: true, ..named() }) {
            prop_assert!(rows.len() <= bytes.len());
        }
    }
}

#[test]
fn one_trade_in_many_spellings() {
    for text in [
        "time,symbol,price,size\n2024-01-31T14:30:00.25Z,X,101.5,3",
        "\u{feff}Time,Symbol,Price,Size\r\n2024-01-31 14:30:00.250,X,101.5,3\r\n\r\n",
        "Trades of X\n\ntime;price;size\n2024/01/31 14:30:00,25 UTC;101,5;3\n;;\n",
        "\"size\",\"note\",\"price\",\"time\"\r\"3\",\"a, b\",\" 1.015e2 \",\"2024-01-31T09:30:00.25-05:00\"\r",
        "date\ttime\tlast\tqty\n2024.01.31\t14:30:00.25\t101.5\t3\n",
        "timestamp,price,size\n1706711400250,101.5,3\ntimestamp,price,size\n",
        "timestamp,price,size\n1706711400.25,101.5,3\n",
        "ts,px,qty\n20240131143000250,$101.50,3\n",
        "Date,Time,Price,Vol.\n1/31/24,2:30:00.25 PM,101.5,3\n",
        "time,price,size\n31-Jan-2024 17:30:00.250 GMT+0300,101.5,3\n",
        "time,price,size\n\"January 31, 2024 14:30:00.25\",101.5,3\n",
        ",price,size\n2024-01-31 14:30:00.250000+00:00,101.5,3\n",
        "time\tprice\tsize\n31.01.2024 14:30:00,25\t101,5\t3\n",
        "time,price,size\n2024-01-31D14:30:00.250000000,101.5,3\n",
        "date,time,price,size\n2024.01.31,0D14:30:00.250000000,101.5,3\n",
        "time,price,size\n20240131 09:30:00.25 US/Eastern,101.5,3\n",
        "time,price,size\n2024-01-31 09:30:00.25 EST,101.5,3\n",
        "time,price,size\n2024-01-31T15:30:00.25+01:00[Europe/Paris],101.5,3\n",
        "time,price,size\n2024-01-31 22:30:00.25 +0800 CST,101.5,3\n",
        "time,price,size\n1.70671140025e+12,101.5,3\n",
        "1706711400.25,101.5,3\n",
        "77,101.5,3,304.5,1706711400250,True,True\n",
        "77,101.5,3,80,81,1706711400250000,false\n",
        "{\"ts\": 1706711400250, \"Ticker\": \"X\", \"px\": 101.5, \"qty\": \"3\", \"ok\": true}\n",
        "{\"time\": 1706711400250000000, \"symbol\": \"X\", \"price\": \"101.5\", \"size\": 3, \"side\": [1]}\n",
    ] {
        assert_eq!(
            decode(text, &named()),
            [trade("2024-01-31T14:30:00.25Z", 101.5, 3.0)],
            "{text}"
        );
    }
}

#[test]
fn thousands_are_read_by_the_files_decimal_mark_or_refused() {
    let prices = |delimiter: char, cells: &[&str]| {
        let rows: String =
            cells.iter().map(|cell| format!("1706711400{delimiter}{cell}\n")).collect();
        decode(format!("time{delimiter}price\n{rows}{}", "\n".repeat(40)), &named())
    };
    let at = |price| trade("2024-01-31T14:30:00Z", price, 0.0);
    assert_eq!(
        prices(';', &["1,5", "59.974", "1.292,62", "1\u{a0}292,5"]),
        [1.5, 59_974.0, 1292.62, 1292.5].map(at)
    );
    assert_eq!(prices(';', &["110.123", "110.12", "110.125"]), [110.123, 110.12, 110.125].map(at));
    assert_eq!(prices(',', &["\"1,292.62\"", "1'292.5"]), [1292.62, 1292.5].map(at));
    assert_eq!(prices(';', &["59.974", "1,5"]), [59_974.0, 1.5].map(at));
    assert!(prices(',', &["\"59,974\""])[0].is_err());
}

#[test]
fn a_zone_that_could_be_either_and_a_rounded_epoch_are_not_guessed() {
    let text = b"time,price\n2024-01-31 22:30:00 CST,1\n";
    let refusal = decode_in_pieces(text, READ_SIZE, &named()).unwrap_err().to_string();
    assert!(refusal.contains("--tz"), "{refusal}");
    let options = Options { zone: time_zone("Asia/Shanghai").ok(), ..named() };
    assert_eq!(decode(text, &options), [trade("2024-01-31T14:30:00Z", 1.0, 0.0)]);
    assert!(decode("time,price\n1.70671E+12,1\n", &named())[0].is_err());
}

#[test]
fn the_epoch_unit_may_change_within_a_file() {
    let rows = decode("time,price\n1735689599000,1\n1735689600000000,2\n", &named());
    assert_eq!(
        rows,
        [trade("2024-12-31T23:59:59Z", 1.0, 0.0), trade("2025-01-01T00:00:00Z", 2.0, 0.0)]
    );
}

#[test]
fn the_repeated_hour_of_autumn_is_read_in_order() {
    let options = Options { zone: time_zone("America/New_York").ok(), ..named() };
    let rows = decode(
        "time,price\n2024-11-03 01:59:00,1\n2024-11-03 01:00:00,1\n2024-11-03 01:59:00,1\n",
        &options,
    );
    assert_eq!(
        rows,
        ["05:59", "06:00", "06:59"].map(|time| trade(&format!("2024-11-03T{time}Z"), 1.0, 0.0))
    );
}

#[test]
fn a_date_is_a_whole_day_on_the_markets_clock() {
    let options = Options { market_zone: time_zone("America/New_York").unwrap(), ..named() };
    let day = Candle::new(at("2024-03-10T05:00Z"), Span::HOUR.times(23).into(), [7.0; 4], 0.0);
    assert_eq!(
        decode("date,close\n2024-03-10,7\n", &options),
        [Ok(("X".into(), Observation::Candle(day)))]
    );
}

#[test]
fn columns_are_chosen_by_heading_or_number() {
    for (choices, text) in [
        (["time=ts", "price=PX"], "px,ts\n5,1706711400\n"),
        (["time=2", "price=1"], "5,1706711400\n"),
    ] {
        let options =
            Options { columns: choices.map(|choice| choice.parse().unwrap()).into(), ..named() };
        assert_eq!(decode(text, &options), [trade("2024-01-31T14:30:00Z", 5.0, 0.0)]);
    }
}

#[test]
fn a_bad_row_names_its_line_and_costs_no_other() {
    for (row, problem) in [
        ("1706711400,X,abc,1", "the price \"abc\" is not a number"),
        ("1706711400,X,101,5,1", "expected 4 fields, found 5"),
        ("1706711400,X,10", "expected 4 fields, found 3"),
        ("1706711400,,10,1", "is no symbol"),
        ("31/31/2024 10:00,X,10,1", "is not a time"),
        ("9999-01-01T00:00:00Z,X,10,1", "outside the years 1800 to 2199"),
    ] {
        let rows = decode(format!("time,symbol,price,size\n{row}\n1706711400,X,5,1\n"), &named());
        assert!(matches!(&rows[0], Err((2, text)) if text.contains(problem)), "{rows:?}");
        assert_eq!(rows[1..], [trade("2024-01-31T14:30:00Z", 5.0, 1.0)]);
    }
}

#[test]
fn message_pack_is_read_however_it_is_split() {
    let message = |price| {
        rmp_serde::to_vec(
            &serde_json::json!({"time": "2024-01-31T14:30:00Z", "symbol": "X", "price": price}),
        )
        .unwrap()
    };
    let bytes = [message(Some(1.5)), message(None), message(Some(2.5))].concat();
    for piece in [1, 7, 1000] {
        let rows = decode_in_pieces(&bytes, piece, &named()).unwrap();
        let missing = Err((2, "expected a price, or a bid and an ask".into()));
        assert_eq!(
            rows,
            [
                trade("2024-01-31T14:30:00Z", 1.5, 0.0),
                missing,
                trade("2024-01-31T14:30:00Z", 2.5, 0.0)
            ]
        );
    }
}

#[test]
fn oversized_and_overnested_input_is_refused_by_name() {
    let refusal =
        |bytes: &[u8]| decode_in_pieces(bytes, READ_SIZE, &named()).unwrap_err().to_string();
    assert!(refusal(&vec![b'1'; 3 * MAX_FRAME]).contains("limit of 1 MiB"));
    assert!(
        refusal(&[&b"\x81\xa1a\xdb\xff\xff\xff\xff"[..], &vec![b'x'; 3 * MAX_FRAME]].concat())
            .contains("limit of 1 MiB")
    );
    assert!(refusal(&[&b"\x81\xa1a"[..], &[0x91; 5000]].concat()).contains("limit of 32"));
}
