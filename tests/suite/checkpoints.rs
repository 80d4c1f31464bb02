//! `--state`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::command::*;
use crate::support::process::{Running, eventually};
use crate::support::shared;

fn market() -> String {
    wavevol("simulate market --symbols 2 --duration 12h --rate 0.3 --jumps-per-day 40").text()
}

fn resumed(folder: &Path, rows: &[&str], options: &str) -> Outcome {
    replay(rows.join("\n"), &format!("--state {} {ALL_EVENTS} {options}", folder.display()))
}

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), std::fs::read(path).unwrap())).collect()
}

/// The second run gets the rest, the rest with an overlap, or everything again.
fn check_cuts(ticks: &str, options: &str, cases: u32) {
    let rows: Vec<_> = ticks.lines().collect();
    let whole = resumed(&Scratch::new().path("state"), &rows, options).text();
    assert!(
        whole.contains("\"fit\"")
            && replay(ticks, &format!("{ALL_EVENTS} {options}")).text().starts_with(&whole)
    );
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(
        &(2..rows.len(), prop::sample::select(vec![0, 0, 500, usize::MAX])),
        |(cut, overlap)| {
            let scratch = Scratch::new();
            let first = resumed(&scratch.path("state"), &rows[..cut], options).text();
            let rest = [&rows[..1], &rows[cut.saturating_sub(overlap).max(1)..]].concat();
            let second =
                resumed(&scratch.path("state"), &rest, &format!("{options} --workers 2")).text();
            prop_assert!(first + &second == whole);
            Ok(())
        },
    );
    outcome.unwrap();
}

#[test]
fn real_ticks_cut_at_any_row_give_the_bytes_of_one_run() {
    let Some(path) = shared("data/ticks/SPY_lean_trades_2013-10-09.csv.gz") else { return };
    check_cuts(&gunzip(&path), "--market-tz America/New_York", 16);
}

#[test]
fn pending_jumps_and_refits_survive_a_cut() {
    // With so many jumps that wait so long, most cuts fall within one.
    let ticks = wavevol("simulate market --duration 6h --rate 0.3 --jumps-per-day 300").text();
    check_cuts(&ticks, "--bar 10s --jump-confirm 2m", 16);
    check_cuts(&ticks, "--bar 2s --model glmsv --events tail_index", 3);
    check_cuts(
        &candles_of(&wavevol("simulate market --symbols 1 --duration 2d --rate 0.1").text()),
        "--bar 5m",
        6,
    );
}

#[test]
fn a_damaged_checkpoint_falls_back_loudly_and_a_newer_one_is_left_alone() {
    let ticks = market().replace("ALPHA", "../up");
    let scratch = Scratch::new();
    let rows = ticks.lines().collect::<Vec<_>>();
    let folder = scratch.path("state");
    resumed(&folder, &rows[..9000], "").text();
    let second = resumed(&folder, &rows, "").text();
    let sound = files(&folder);
    assert_eq!((sound.len(), std::fs::read_dir(scratch.path("")).unwrap().count()), (5, 1));

    let latest = sound[&folder.join("checkpoint")].clone();
    let mut newer = latest.clone();
    newer[8] += 1;
    let sum = crc32fast::hash(&newer[..12]);
    newer[12..16].copy_from_slice(&sum.to_le_bytes());
    std::fs::write(folder.join("checkpoint"), &newer).unwrap();
    resumed(&folder, &rows, "").assert_fails(1, "upgrade wavevol");
    assert!(files(&folder)[&folder.join("checkpoint")] == newer);

    let mut flipped = latest.clone();
    flipped[latest.len() / 2] ^= 1;
    for damaged in [&flipped[..], &latest[..latest.len() - 1], b""] {
        std::fs::write(folder.join("checkpoint"), damaged).unwrap();
        let outcome = resumed(&folder, &rows, "");
        assert!(
            outcome.text() == second && outcome.stderr.contains("falling back to the previous"),
            "{}",
            outcome.stderr
        );
    }
}

#[test]
fn two_processes_cannot_share_a_folder() {
    let scratch = Scratch::new();
    let monitor =
        Running::start(&format!("run --feed stdin --state {}", scratch.path("state").display()));
    monitor.http();
    resumed(&scratch.path("state"), &["time,price", "1700000000,1"], "")
        .assert_fails(1, "another wavevol is using it");
}

#[test]
fn a_full_disk_shows_but_stops_nothing() {
    let scratch = Scratch::new();
    // A limit on the size of files fails writes as a full disk does, and needs no privileges.
    let script = format!(
        "ulimit -f 2; exec {PROGRAM} run --feed sim --bar 1s --http 0 --checkpoint-every 100ms --state {0} --record {0}",
        scratch.path("").display()
    );
    let monitor = Running::spawn(std::process::Command::new("sh").args(["-c", &script]));
    for complaint in ["cannot write a checkpoint", "cannot record", "cannot write the history"] {
        monitor.logged(complaint);
        let (status, problems) = monitor.get("/readyz");
        assert!(status == 503 && problems.contains(complaint), "{problems}");
    }
    assert!(monitor.metric("storage_failures_total") >= Some(3.0));
    let forecasts = || monitor.metric("events_total{type=\"forecast\"}");
    let before = forecasts();
    eventually("more forecasts", || (forecasts() > before).then_some(()));
}

/// Every later release must pass this as it stands.
#[test]
fn the_files_of_format_1_open_whole() {
    let folder = Path::new("tests/fixtures/format-1");
    let scratch = Scratch::new();
    let bars = |outcome: Outcome| {
        let keys = ["symbol", "epoch", "time", "open", "high", "low", "close", "ticks"];
        outcome.events().iter().map(|bar| keys.map(|key| bar[key].clone())).collect::<Vec<_>>()
    };
    let ticks = gunzip(&folder.join("ticks.csv.gz"));
    let expected = bars(replay(ticks.clone(), "--events bar"));
    assert_eq!(bars(run("replay --events bar", &[&folder.join("recording")], "")), expected);

    std::fs::copy(folder.join("checkpoint"), scratch.path("checkpoint")).unwrap();
    let events = replay(
        ticks,
        &format!(
            "--model glmsv --state {} --events forecast,tail_index",
            scratch.path("").display()
        ),
    )
    .events();
    let first = of_type(&events, "forecast").next().unwrap();
    assert_eq!(
        (&first["time"], &first["epoch"], &first["ready"]),
        (&"2026-01-07T00:00:00Z".into(), &expected[0][1], &true.into())
    );
}
