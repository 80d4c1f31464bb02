//! Input past the limits, with memory capped at 1 GiB and open files at 1,024.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::command::*;
use crate::support::market::DAY;
use crate::support::portfolios::portfolios;
use crate::support::tables::Bars;

/// Writes `chunks` for as long as they are taken.
fn capped(words: &str, chunks: impl Iterator<Item = Vec<u8>> + Send + 'static) -> Outcome {
    let mut command = Command::new("sh");
    // Each thread takes addresses, so their number must not grow with the machine's cores.
    command.env("MALLOC_ARENA_MAX", "10").env("RAYON_NUM_THREADS", "2");
    command.args(["-c", &format!("ulimit -v 1048576; ulimit -n 1024; exec {PROGRAM} {words}")]);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    std::thread::spawn(move || { chunks }.try_for_each(|chunk| stdin.write_all(&chunk)));
    let output = child.wait_with_output().unwrap();
    Outcome {
        code: output.status.code(),
        stdout: output.stdout,
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

/// `head`, and then `chunk` until there are 2 GiB.
fn endless(head: &[u8], chunk: Vec<u8>) -> impl Iterator<Item = Vec<u8>> + use<> {
    [head.to_vec()].into_iter().chain(std::iter::repeat_n(chunk.clone(), (2 << 30) / chunk.len()))
}

#[test]
fn a_huge_line_frame_or_bomb_is_refused_by_its_limit() {
    let packed = |byte: u8| zstd::encode_all(&vec![byte; 1 << 24][..], 1).unwrap();
    for command in
        ["replay -", "inspect -", "backtest -", "fit - --model lmsv", "run --feed stdin --http off"]
    {
        capped(command, endless(b"time,price\n", vec![b'1'; 1 << 16]))
            .assert_fails(1, "limit of 1 MiB");
        capped(command, endless(b"\x81\xdb\xff\xff\xff\xff", vec![b'x'; 1 << 16]))
            .assert_fails(1, "limit of 1 MiB");
        capped(command, endless(b"", packed(b'0'))).assert_fails(1, "limit of 1 MiB");
        capped(command, endless(b"", packed(b'\n'))).assert_fails(1, "empty lines in a row");
    }
}

#[test]
fn a_million_symbols_are_refused_by_their_limit() {
    for command in
        ["replay - --quiet", "inspect -", "backtest -", "run --feed stdin --quiet --http 0"]
    {
        let rows =
            (0..1_000_000).map(|number| format!("1700000000,S{number},1\n")).collect::<String>();
        let outcome = capped(command, [b"time,symbol,price\n".into(), rows.into()].into_iter());
        // A live monitor carries on with the symbols that it has.
        outcome.assert_fails(i32::from(!command.starts_with("run")), "limit of --max-symbols");
    }
}

#[test]
fn portfolios_run_up_to_the_memory_allowed_and_are_refused_past_it() {
    let scratch = Scratch::new();
    let outcome = |count: usize| {
        let rows: String =
            (0..100 * count).map(|n| format!("P{},S{},1\n", n / 100, n % 100)).collect();
        let tick = |n: usize| format!("{},S{},{}\n", 1_700_000_000 + n, n % 100, 100 + n % 7);
        let ticks = format!("time,symbol,price\n{}", String::from_iter((0..600).map(tick)));
        let state = scratch.path("state");
        let words =
            format!("replay - --quiet {} --state {}", portfolios(&scratch, &rows), state.display());
        capped(&words, [ticks.into()].into_iter())
    };
    outcome(29).text();
    outcome(1000).assert_fails(1, "half of the memory allowed");
    outcome(1001).assert_fails(1, "limit of 100000 weights");
}

#[test]
fn deep_nesting_long_names_and_large_settings_meet_their_limits() {
    let good = "{\"time\":1700000000,\"symbol\":\"A\",\"price\":1}\n".repeat(2);
    let nested =
        good.replace('}', &format!(",\"more\":{}1{}}}", "[".repeat(400_000), "]".repeat(400_000)));
    assert_eq!(replay(nested, "--strict").text(), replay(good.clone(), "").text());
    replay(good.replacen('A', &"A".repeat(129), 1), "--strict")
        .assert_fails(1, "limit of 128 bytes");
    replay([&b"\x81\xa1a"[..], &[0x91; 10_000]].concat(), "").assert_fails(1, "limit");
    let horizons: Vec<_> = (1..=13).map(|minutes| format!("{minutes}m")).collect();
    replay(good.clone(), &format!("--horizons {}", horizons.join(","))).assert_fails(2, "12");
    replay(good, "--window 1000000000").assert_fails(2, "window");
}

#[test]
fn absurd_times_and_prices_among_good_ticks_change_no_forecast() {
    let clean =
        wavevol("simulate market --symbols 1 --duration 3h --rate 1 --jumps-per-day 0").text();
    let forecasts = |text: String| {
        replay(text, "--events forecast").events().iter().flat_map(variances).collect::<Vec<_>>()
    };
    let expected = forecasts(clean.clone());
    for (time, price) in [
        ("9999-12-31T23:59:59Z", "100"),
        ("2199-01-01T00:00:00Z", "100"),
        ("", "1e300"),
        ("", "1e-300"),
    ] {
        let mut rows: Vec<_> = clean.lines().map(String::from).collect();
        let time = if time.is_empty() { rows[5000].split(',').next().unwrap() } else { time };
        rows.insert(5001, format!("{time},ALPHA,{price},1"));
        assert!(forecasts(rows.join("\n")) == expected, "{}", rows[5001]);
    }
    replay("time,price\n1700000000,1e300\n", "").assert_fails(1, "limits of 1e-100 to 1e100");
    for scale in [1e-99, 1e95] {
        let scaled = forecasts(edit_columns(&clean, 2..3, |_, price| price * scale));
        assert!(
            scaled.len() == expected.len()
                && scaled.iter().zip(&expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-6),
            "{scale}"
        );
    }
}

#[test]
fn a_folder_of_5000_symbols_is_read_whole_or_refused_by_its_limit() {
    let scratch = Scratch::new();
    let text = Bars::walk(30, DAY, 0.01).csv();
    for number in 0..5000 {
        scratch.write(&format!("S{number}.csv"), &text);
    }
    let folder = scratch.path("").display().to_string();
    let words = format!("replay {folder} --strict --events bar");
    let script = format!("ulimit -n 1024; exec {PROGRAM} {words} --max-symbols 5000");
    let output = Command::new("sh").args(["-c", &script]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(output.stdout.iter().filter(|&&byte| byte == b'\n').count(), 5000 * 30);
    for words in [words, format!("backtest {folder}"), format!("analyze {folder}")] {
        capped(&words, std::iter::empty()).assert_fails(1, "--max-symbols");
    }
}

#[test]
fn more_bars_than_a_study_can_hold_are_refused_by_their_limit() {
    for command in ["backtest -", "analyze -"] {
        let minute =
            |number: u64| format!("{},{}\n", 1_700_000_000 + 60 * number, 100 + number % 2);
        let rows = std::iter::once("time,price\n".into()).chain((0..1_000_000).map(minute));
        capped(&format!("{command} --bar 100ms"), rows.map(String::into_bytes))
            .assert_fails(1, "that the memory allows");
    }
}
