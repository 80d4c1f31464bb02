//! `wavevol replay` and `wavevol simulate`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde::Deserialize;
use serde_json::Value;
use wavevol::{Monitor, Settings, Symbol, Tick, Timestamp};

use crate::support::assert_between;
use crate::support::command::*;

fn market() -> String {
    wavevol("simulate market --symbols 5 --duration 3d --rate 0.2 --hours 13:00-21:00 --jumps-per-day 12").text()
}

fn rows_of(text: &str, keep: impl Fn(&str) -> bool) -> String {
    text.lines()
        .enumerate()
        .filter(|(n, line)| *n == 0 || keep(line))
        .map(|(_, line)| format!("{line}\n"))
        .collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_output_is_the_same_bytes_for_any_workers_and_in_time_order() {
    let market = market();
    let one = replay(market.clone(), &format!("{ALL_EVENTS} --workers 1"));
    for workers in [1, 2, 3, 8] {
        assert!(
            replay(market.clone(), &format!("{ALL_EVENTS} --workers {workers}")).stdout
                == one.stdout,
            "{workers}"
        );
    }
    let events = one.events();
    for kind in ["forecast", "jump", "status", "bar", "fit"] {
        assert!(of_type(&events, kind).count() > 10, "{kind}");
    }
    let closes: Vec<_> = of_type(&events, "bar").map(|event| event["time_ns"].as_i64()).collect();
    assert!(closes.is_sorted());
}

#[cfg(target_os = "linux")]
#[test]
fn one_core_gives_the_same_bytes_and_failures_as_several() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.split("Cpus_allowed_list:").nth(1).unwrap().trim_start();
    let core = allowed.split(|own: char| !own.is_ascii_digit()).next().unwrap();
    let (scratch, market) = (Scratch::new(), market());
    let (first, second) = split_rows(&market, 0.6);
    let archive = gzip(&market);
    let cases = [
        ("whole.csv", market.as_bytes(), "", 0),
        ("cut.csv.gz", &archive[..archive.len() / 2], "", 1),
        ("first.csv", first.as_bytes(), "--state", 0),
        ("second.csv", second.as_bytes(), "--state", 0),
    ];
    for (name, bytes, state, code) in cases {
        let file = scratch.write(name, bytes);
        let [one, several] = [("one", "1"), ("several", "2")].map(|(folder, workers)| {
            let mut command = Command::new("taskset");
            command.args(["-c", core, PROGRAM, "replay", ALL_EVENTS, "--workers", workers]);
            if !state.is_empty() {
                command.arg(state).arg(scratch.path(folder));
            }
            command.arg(&file).output().unwrap()
        });
        assert_eq!([one.status.code(), several.status.code()], [Some(code); 2], "{name}");
        assert!(one.stdout.len() > 10_000 && one.stdout == several.stdout, "{name}");
    }
}

#[test]
fn the_events_of_a_files_start_are_a_prefix_of_the_whole_files() {
    let market = market();
    let whole = replay(market.clone(), ALL_EVENTS).events();
    for share in [0.1, 0.5, 0.77] {
        let start =
            &market[..=market[..(market.len() as f64 * share) as usize].rfind('\n').unwrap()];
        let last_stamp: jiff::Timestamp =
            start.lines().last().unwrap().split(',').next().unwrap().parse().unwrap();
        let mut events = replay(start, ALL_EVENTS).events();
        events.retain(|event| {
            i128::from(event["time_ns"].as_i64().unwrap()) <= last_stamp.as_nanosecond()
        });
        assert!(events.len() > 1000 && events[..] == whole[..events.len()], "{share}");
    }
}

#[test]
fn the_library_gives_the_commands_events() {
    let ticks = rows_of(&market(), |line| line.contains("BRAVO"));
    let mut monitor = Monitor::new(Symbol::new("BRAVO").unwrap(), &Settings::default());
    let mut lines = String::new();
    let mut write = |event| lines += &(serde_json::to_string(&event).unwrap() + "\n");
    for fields in ticks.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>()) {
        let time = Timestamp::from_nanos(
            fields[0].parse::<jiff::Timestamp>().unwrap().as_nanosecond() as i64,
        );
        monitor
            .handle_tick(
                Tick::trade(time, fields[2].parse().unwrap(), fields[3].parse().unwrap()),
                &mut write,
            )
            .unwrap();
    }
    monitor.finish(write);
    assert!(lines == replay(ticks, ALL_EVENTS).text());
}

#[test]
fn files_are_merged_by_time_whether_gzipped_or_piped() {
    let market = market();
    let scratch = Scratch::new();
    let first = scratch.write("a.csv.gz", gzip(&rows_of(&market, |line| line.contains("ALPHA"))));
    let second = scratch.write("b.csv", rows_of(&market, |line| line.contains("BRAVO")));
    let rest = gzip(&rows_of(&market, |line| !line.contains("ALPHA") && !line.contains("BRAVO")));
    assert!(run("replay -", &[&first, &second], rest).text() == replay(market, "").text());
}

#[test]
fn a_file_grouped_by_symbol_loses_nothing() {
    let market = market();
    let [alpha, bravo] =
        ["ALPHA", "BRAVO"].map(|name| rows_of(&market, |line| line.contains(name)));
    let grouped = replay(format!("{alpha}{bravo}"), "--events forecast --strict").events();
    let alone = replay(bravo, "--events forecast").events();
    let of_bravo: Vec<_> = grouped.into_iter().filter(|event| event["symbol"] == "BRAVO").collect();
    assert!(of_bravo == alone);
}

#[test]
fn message_pack_and_csv_carry_the_same_values_as_json() {
    let ticks =
        wavevol("simulate market --symbols 2 --duration 6h --rate 0.3 --jumps-per-day 40 --quotes")
            .text();
    let events = replay(ticks.clone(), ALL_EVENTS).events();
    let packed = replay(ticks.clone(), &format!("{ALL_EVENTS} --format msgpack")).stdout;
    let mut unpacker = rmp_serde::Deserializer::new(&packed[..]);
    assert!(
        std::iter::from_fn(|| Value::deserialize(&mut unpacker).ok()).collect::<Vec<_>>() == events
    );

    for kind in ["forecast", "jump", "bar", "status", "fit"] {
        let table = replay(ticks.clone(), &format!("--format csv --events {kind}")).text();
        let mut rows = csv::Reader::from_reader(table.as_bytes());
        let header = rows.headers().unwrap().clone();
        for row in rows.records().map(Result::unwrap) {
            let cell = |name: &str| {
                header.iter().position(|column| column == name).map(|index| &row[index])
            };
            let event = of_type(&events, kind)
                .find(|e| Some(&*e["seq"].to_string()) == cell("seq") && e["symbol"] == row[1])
                .unwrap();
            let horizon = event["horizons"].as_array().and_then(|all| {
                all.iter().find(|h| Some(&*h["seconds"].to_string()) == cell("seconds"))
            });
            for (column, text) in header.iter().zip(&row) {
                let value = match column {
                    "parameter" => continue,
                    "venue" => &event["venue"],
                    "value" => &event["params"][cell("parameter").unwrap()],
                    "stderr" => &event["stderr"][cell("parameter").unwrap()],
                    _ => event.get(column).or(horizon.map(|horizon| &horizon[column])).unwrap(),
                };
                match value {
                    Value::Null => assert_eq!(text, ""),
                    Value::String(string) => assert_eq!(text, string),
                    _ => assert_eq!(&serde_json::from_str::<Value>(text).unwrap(), value),
                }
            }
        }
        assert!(table.lines().count() > of_type(&events, kind).count().max(1));
    }
}

#[test]
fn a_symbol_stays_text_in_csv() {
    let table =
        replay("time,symbol,price\n1700000000,\"=SUM(1,2)\",5\n", "--format csv --events bar")
            .text();
    assert!(table.lines().nth(1).unwrap().starts_with("bar,\"'=SUM(1,2)\","), "{table}");
}

#[test]
fn rejected_rows_are_reported_and_counted_and_strict_stops_at_the_first() {
    let good = |range: std::ops::Range<u32>| {
        range.map(|t| format!("{},A,100.{t},1\n", 1_700_000_000 + t)).collect::<String>()
    };
    let bad = "1700000021,A,-1,1\n1700000021,A,oops,1\n1600000000,A,100,1\n4000000000,A,100,1\n";
    let text = format!("time,symbol,price,size\n{}{bad}{}", good(10..20), good(22..99));
    let outcome = replay(text.clone(), ALL_EVENTS);
    assert_eq!(
        outcome.text(),
        replay(format!("time,symbol,price,size\n{}{}", good(10..20), good(22..99)), ALL_EVENTS)
            .text()
    );
    for expected in [
        "standard input, line 13: the price \"oops\" is not a number",
        "non_positive_price 1, late 1, future 1, unreadable 1",
    ] {
        assert!(outcome.stderr.contains(expected), "{}", outcome.stderr);
    }
    replay(text, "--strict").assert_fails(1, "line 12: the price is not positive");
}

#[test]
fn unusable_input_exits_1_and_wrong_usage_2() {
    wavevol("replay no-such-file.csv").assert_fails(1, "cannot read no-such-file.csv");
    replay("", "").assert_fails(1, "has no rows");
    replay("time,price\n", "").assert_fails(1, "has no rows");
    replay("a,b\n1,2\n", "").assert_fails(1, "--columns");
    replay("time,price\n1700000000,5\n1700000001,x\n1700000002,y\n", "")
        .assert_fails(1, "most rows were rejected");
    replay("date,close\n2024-01-02,5\n2024-01-03,6\n", "--bar 1m").assert_fails(1, "use --bar 1d");
    let one_tick = "time,price\n1700000000,5\n";
    replay(one_tick, "--horizons 90s").assert_fails(2, "90s is not a multiple of the 1m bar");
    replay(one_tick, "--market-tz EDT").assert_fails(2, "America/New_York");
    replay(one_tick, "--format csv --events jump,bar").assert_fails(2, "one type of event");
    wavevol("run").assert_fails(2, "--feed");
}

#[test]
fn a_truncated_archive_fails_after_its_good_rows_are_used() {
    let archive = gzip(&market());
    let outcome = replay(&archive[..archive.len() / 2], "");
    outcome.assert_fails(1, "standard input is damaged or cut short after line");
    assert!(outcome.stdout.iter().filter(|&&byte| byte == b'\n').count() > 3000);
}

#[test]
fn a_file_of_bars_sets_the_bar_and_may_be_stamped_at_either_end() {
    let bars = |offset: u32| {
        let rows: String = (0..100)
            .map(|i| format!("{},5,6,4,5.{i},1\n", 1_700_000_100 + 300 * i + offset))
            .collect();
        format!("time,open,high,low,close,volume\n{rows}")
    };
    let events = replay(bars(0), "--events forecast --symbol X").events();
    assert_eq!((events.len(), &events[0]["horizons"][0]["seconds"]), (100, &1500.into()));
    assert_eq!(events[0]["time_ns"], 1_700_000_400_000_000_000_i64);
    assert_eq!(replay(bars(300), "--events forecast --symbol X --stamp close").events(), events);
}

#[test]
fn symbols_beyond_the_limit_are_refused_and_the_rest_go_on() {
    let outcome = replay(market(), "--max-symbols 4 --events status");
    assert!(outcome.stderr.contains("too_many_symbols"));
    assert_eq!(outcome.events().iter().filter(|event| event["seq"] == 1).count(), 4);
}

#[test]
fn warm_up_teaches_and_publishes_only_an_outlook() {
    let market = rows_of(&market(), |line| line.contains("ALPHA"));
    let scratch = Scratch::new();
    let history =
        scratch.write("history.csv", candles_of(&rows_of(&market, |line| line < "2026-01-07")));
    for bar in ["1m", "1s"] {
        let last_day = rows_of(&market, |line| line >= "2026-01-07");
        let events =
            run(&format!("replay - --bar {bar} --warm-up"), &[&history], last_day).events();
        assert!(events[1..].iter().all(|event| event["time"].as_str().unwrap() >= "2026-01-07"));
        assert_eq!(
            [&events[0]["seq"], &events[0]["trigger"], &events[1]["state"], &events[2]["ready"]],
            [&Value::from(1), &"start".into(), &"live".into(), &true.into()]
        );
    }
}

#[test]
fn pacing_changes_no_event() {
    let ticks = wavevol("simulate market --duration 20m").text();
    let began = std::time::Instant::now();
    assert_eq!(replay(ticks.clone(), "--speed 4000").text(), replay(ticks, "").text());
    assert!(began.elapsed().as_secs_f64() > 0.29);
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let scratch = Scratch::new();
    let file = scratch.write("market.csv", market());
    for arguments in [
        &["replay", file.to_str().unwrap()][..],
        &["simulate", "market"],
        &["run", "--feed=sim", "--bar=100ms", "--http=off"],
    ] {
        let mut child = Command::new(PROGRAM)
            .args(arguments)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(
            (output.status.code(), &output.stderr[..]),
            (Some(0), &b""[..]),
            "{arguments:?}"
        );
    }
}

#[test]
fn simulations_follow_their_seed_and_their_stated_variance() {
    for model in ["market --n 500", "fiegarch --n 500", "lmsv --n 500"] {
        let [a, b, c] =
            [1, 1, 2].map(|seed| wavevol(&format!("simulate {model} --seed {seed}")).text());
        assert!(a == b && a != c && a.lines().count() == 501, "{model}");
    }
    for model in ["fiegarch --theta -0.1", "lmsv"] {
        let text = wavevol(&format!("simulate {model} --truth")).text();
        let pairs = text.lines().skip(1).map(|line| line.split_once(',').unwrap());
        let squares: f64 =
            pairs.map(|(r, h)| r.parse::<f64>().unwrap().powi(2) / h.parse::<f64>().unwrap()).sum();
        assert_between(squares / 16_384.0, 0.96, 1.04);
    }
}
