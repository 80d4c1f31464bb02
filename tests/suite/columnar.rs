//! Parquet and Feather, in and out.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, TimestampNanosecondType};
use arrow_array::{ArrayRef, BinaryArray, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_cast::cast;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{DataType, TimeUnit};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::properties::WriterProperties;
use serde_json::json;

use crate::support::command::*;
use crate::support::market::at;
use crate::support::portfolios::{correlated, portfolios};
use crate::support::process::Running;
use crate::support::tables::{Trade, Trades};

const NAMES: [&str; 2] = ["AAA", "BBB"];

/// In whole cents, so that every type of number holds them.
fn trades() -> Vec<(&'static str, Trade)> {
    let named = |(row, trade): (usize, Trade)| {
        let price = (trade.price * [100.0, 300.0][row % 2]).round() / 100.0;
        (NAMES[row % 2], Trade { price, size: (row % 7 + 1) as f64, ..trade })
    };
    Trades::walk(10_000).0.into_iter().enumerate().map(named).collect()
}

fn csv() -> String {
    let line =
        |(name, Trade { time, price, size })| format!("{},{name},{price},{size}\n", at(time));
    format!("time,symbol,price,size\n{}", trades().into_iter().map(line).collect::<String>())
}

fn instants(unit: TimeUnit, zone: Option<&str>) -> DataType {
    DataType::Timestamp(unit, zone.map(Into::into))
}

/// The trades with their time, symbol, price and size in these types, and a column of no use.
fn batch(types: [DataType; 4]) -> RecordBatch {
    let rows = trades();
    let numbers =
        |of: fn(&Trade) -> f64| Float64Array::from_iter_values(rows.iter().map(|row| of(&row.1)));
    let nanos = Int64Array::from_iter_values(rows.iter().map(|row| at(row.1.time).as_nanos()));
    let plain: [ArrayRef; 4] = [
        cast(&nanos, &instants(TimeUnit::Nanosecond, Some("+00:00"))).unwrap(),
        Arc::new(StringArray::from_iter_values(rows.iter().map(|row| row.0))),
        Arc::new(numbers(|trade| trade.price)),
        Arc::new(numbers(|trade| trade.size)),
    ];
    let typed = plain.iter().zip(&types).map(|(array, to)| cast(array, to).unwrap());
    let unused: ArrayRef = Arc::new(BinaryArray::from_iter_values(rows.iter().map(|_| [0xff, 0])));
    let columns = ["time", "symbol", "price", "size"].into_iter().zip(typed);
    RecordBatch::try_from_iter([("raw", unused)].into_iter().chain(columns)).unwrap()
}

fn usual_batch() -> RecordBatch {
    batch([
        instants(TimeUnit::Microsecond, None),
        DataType::Utf8,
        DataType::Float64,
        DataType::Int64,
    ])
}

/// As Parquet, Feather and an Arrow stream.
fn files(batch: &RecordBatch) -> [(&'static str, Vec<u8>); 3] {
    let groups = WriterProperties::builder().set_max_row_group_row_count(Some(3000)).build();
    let mut parquet = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(groups)).unwrap();
    let mut feather = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    parquet.write(batch).unwrap();
    feather.write(batch).unwrap();
    stream.write(batch).unwrap();
    [
        ("a.parquet", parquet.into_inner().unwrap()),
        ("a.feather", feather.into_inner().unwrap()),
        ("a.arrows", stream.into_inner().unwrap()),
    ]
}

fn read_parquet(bytes: Vec<u8>) -> RecordBatch {
    let reader = ParquetRecordBatchReaderBuilder::try_new(bytes::Bytes::from(bytes)).unwrap();
    let empty = RecordBatch::new_empty(reader.schema().clone());
    reader.with_batch_size(1 << 20).build().unwrap().next().map_or(empty, Result::unwrap)
}

#[test]
fn every_container_and_type_gives_the_events_of_the_csv() {
    use DataType::*;
    let words = format!("replay --strict {ALL_EVENTS}");
    let expected = run(&format!("{words} -"), &[], csv()).text();
    let scratch = Scratch::new();
    for types in [
        [instants(TimeUnit::Microsecond, None), Utf8, Float64, Int64],
        [instants(TimeUnit::Millisecond, Some("+09:00")), LargeUtf8, Decimal128(12, 2), UInt8],
        [Int64, Dictionary(Int8.into(), Utf8.into()), Float32, Float32],
        [Utf8, Utf8View, Utf8, Utf8],
    ] {
        for (name, bytes) in files(&batch(types.clone())) {
            assert!(
                run(&words, &[&scratch.write(name, bytes)], "").text() == expected,
                "{name} {types:?}"
            );
        }
    }
    for (name, bytes) in files(&usual_batch()) {
        assert!(run(&format!("{words} -"), &[], bytes).text() == expected, "{name} in a pipe");
    }
}

#[test]
fn a_date_with_a_time_in_nanoseconds_is_read_beside_an_interval_of_no_use() {
    let nanos = Int64Array::from_iter_values((0..10).map(|second| 1 + second * 1_000_000_000));
    let columns: [(&str, ArrayRef); 4] = [
        ("date", Arc::new(arrow_array::Date32Array::from_value(20_000, 10))),
        ("time", cast(&nanos, &DataType::Time64(TimeUnit::Nanosecond)).unwrap()),
        ("span", Arc::new(arrow_array::IntervalDayTimeArray::from_value(Default::default(), 10))),
        ("price", Arc::new(Float64Array::from_value(5.0, 10))),
    ];
    let [(_, parquet), ..] = files(&RecordBatch::try_from_iter(columns).unwrap());
    let found = run("inspect - --json", &[], parquet).json();
    assert!(
        found["rows"] == 10 && found["last"]["time"] == "2024-10-04T00:00:09.000000001Z",
        "{found}"
    );
}

#[test]
fn times_without_a_zone_follow_the_one_given() {
    let [(_, parquet), ..] = files(&usual_batch());
    let found = run("inspect - --json --tz Asia/Tokyo", &[], parquet).json();
    assert_eq!(found["first"]["time"], "2025-02-02T15:00:00Z");
}

#[test]
fn counts_of_any_unit_give_the_csvs_times_across_clock_changes() {
    let words = "replay - --strict --tz America/New_York --events bar";
    let zone = jiff::tz::TimeZone::get("America/New_York").unwrap();
    for night in ["2025-03-09T03:00:00Z", "2025-11-02T02:00:00Z"] {
        let start = night.parse::<jiff::Timestamp>().unwrap().as_second();
        let seconds: Vec<_> = (0..4000).map(|row| start + 7 * row).collect();
        let prices: Vec<_> = Trades::walk(4000).0.iter().map(|trade| trade.price).collect();
        let rows = seconds.iter().zip(&prices).map(|(time, price)| format!("{time},{price}\n"));
        let expected = run(words, &[], format!("time,price\n{}", rows.collect::<String>())).text();
        let on_wall = |&second: &i64| {
            second + i64::from(zone.to_offset(jiff::Timestamp::new(second, 0).unwrap()).seconds())
        };
        let walls: Vec<_> = seconds.iter().map(on_wall).collect();
        for (stamps, in_a_second, kind) in [
            (&walls, 1000, instants(TimeUnit::Millisecond, None)),
            (&walls, 1_000_000_000, instants(TimeUnit::Nanosecond, None)),
            (&seconds, 1, instants(TimeUnit::Second, Some("+09:00"))),
            (&seconds, 1, DataType::Int64),
            (&seconds, 1_000_000, DataType::Int64),
        ] {
            let counts = Int64Array::from_iter_values(stamps.iter().map(|own| own * in_a_second));
            let prices: ArrayRef = Arc::new(Float64Array::from(prices.clone()));
            let columns = [("time", cast(&counts, &kind).unwrap()), ("price", prices)];
            let [_, (_, feather), _] = files(&RecordBatch::try_from_iter(columns).unwrap());
            assert!(run(words, &[], feather).text() == expected, "{night} {kind} {in_a_second}");
        }
    }
}

#[test]
fn a_missing_price_costs_its_row_and_no_other() {
    let whole = usual_batch();
    let mut prices: Vec<_> = whole["price"].as_primitive::<Float64Type>().iter().collect();
    (prices[700], prices[5000]) = (None, Some(f64::NAN));
    let prices: ArrayRef = Arc::new(Float64Array::from(prices));
    let columns =
        [("time", whole["time"].clone()), ("symbol", whole["symbol"].clone()), ("price", prices)];
    for (name, bytes) in files(&RecordBatch::try_from_iter(columns).unwrap()) {
        assert_eq!(run("inspect - --json", &[], bytes).json()["rows"], json!(9998), "{name}");
    }
}

#[test]
fn a_damaged_file_never_crashes_and_a_cut_one_fails() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(15);
    for (name, whole) in files(&usual_batch().slice(0, 50)) {
        let cut = &whole[..whole.len() * 2 / 3];
        run("inspect", &[&scratch.write(name, cut)], "").assert_fails(1, "damaged or cut short");
        for _ in 0..100 {
            let mut bytes = whole.clone();
            (0..3).for_each(|_| bytes[random.usize(8..whole.len())] = random.u8(..));
            let outcome = run("inspect", &[&scratch.write(name, bytes)], "");
            let is_orderly =
                matches!(outcome.code, Some(0 | 1)) && !outcome.stderr.contains("panicked");
            assert!(is_orderly, "{name}: {:?} {}", outcome.code, outcome.stderr);
        }
    }
}

#[test]
fn parquet_output_has_the_rows_and_columns_of_csv_output() {
    let ticks = correlated("--symbols 2 --duration 12h --rate 0.2 --cojumps-per-day 20");
    let scratch = Scratch::new();
    let pair = portfolios(&scratch, "pair,ALPHA,1\npair,BRAVO,-1\n");
    let pair = format!("{pair} --config {}", scratch.write("a.toml", RAISED_VOLATILITY).display());
    for kind in wavevol::EventKind::ALL.iter().map(|kind| kind.name()) {
        let output =
            |format| replay(ticks.clone(), &format!("{pair} --events {kind} --format {format}"));
        let (table, text) = (read_parquet(output("parquet").stdout), output("csv").text());
        let mut csv = csv::Reader::from_reader(text.as_bytes());
        let schema = table.schema();
        assert!(csv.headers().unwrap().iter().eq(schema.fields().iter().map(|field| field.name())));
        let rows: Vec<_> = csv.records().map(Result::unwrap).collect();
        assert_eq!(table.num_rows(), rows.len(), "{kind}");
        for (index, column) in table.columns().iter().enumerate() {
            let fields = rows.iter().map(|row| Some(&row[index]).filter(|field| !field.is_empty()));
            if let DataType::Timestamp(..) = column.data_type() {
                let nanos = fields.map(|time| {
                    time.unwrap().parse::<jiff::Timestamp>().unwrap().as_nanosecond() as i64
                });
                assert!(
                    nanos.eq(column
                        .as_primitive::<TimestampNanosecondType>()
                        .values()
                        .iter()
                        .copied())
                );
            } else {
                let expected = cast(&StringArray::from_iter(fields), column.data_type()).unwrap();
                assert!(&expected == column, "{kind}: {}", schema.field(index).name());
            }
        }
    }
    replay(ticks, "--format parquet --events jump,bar").assert_fails(2, "one");
}

#[test]
fn bar_events_read_back_at_their_own_times() {
    let outline = |input: Vec<u8>| {
        let bars = replay(input, "--events bar").events();
        let fields =
            |bar: &serde_json::Value| ["symbol", "time", "close"].map(|key| bar[key].clone());
        bars.iter().map(fields).collect::<Vec<_>>()
    };
    for format in ["parquet", "csv", "jsonl"] {
        let written = replay(csv(), &format!("--events bar --format {format}")).stdout;
        assert!(outline(written) == outline(csv().into()), "{format}");
    }
}

#[test]
fn bars_written_as_parquet_by_a_live_run_are_whole_once_it_is_stopped() {
    let scratch = Scratch::new();
    let path = scratch.path("bars.parquet");
    let words = "run --feed sim --bar 100ms --http 0 --events bar --format parquet";
    let script = format!("exec {PROGRAM} {words} > {}", path.display());
    let monitor = Running::spawn(std::process::Command::new("sh").args(["-c", &script]));
    crate::support::process::eventually("a bar", || {
        monitor.json("/v1/forecasts").as_array().is_some_and(|all| !all.is_empty()).then_some(())
    });
    monitor.stop("TERM");
    assert!(read_parquet(std::fs::read(path).unwrap()).num_rows() > 0);
}
