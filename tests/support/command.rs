//! Runs the `wavevol` binary.

use std::ffi::OsStr;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use assert_cmd::Command;
use serde_json::Value;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_wavevol");
pub const ALL_EVENTS: &str = "--events=forecast,outlook,jump,burst,status,bar,fit";
/// A config whose alert comes and goes on any simulated market.
pub const RAISED_VOLATILITY: &str =
    "[[alerts]]\nname = 'raised'\nfield = 'relative_volatility'\nabove = 1.1\n";

pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

/// `words` are split at spaces, and `paths` follow them.
pub fn run(words: &str, paths: &[&dyn AsRef<OsStr>], stdin: impl Into<Vec<u8>>) -> Outcome {
    let mut command = Command::new(PROGRAM);
    // Turns a hang into a failure.
    command.timeout(Duration::from_secs(600));
    let output =
        command.args(words.split_whitespace()).args(paths).write_stdin(stdin).output().unwrap();
    Outcome {
        code: output.status.code(),
        stdout: output.stdout,
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

pub fn wavevol(words: &str) -> Outcome {
    run(words, &[], "")
}

/// Replays `text` from standard input.
pub fn replay(text: impl Into<Vec<u8>>, options: &str) -> Outcome {
    run(&format!("replay - {options}"), &[], text)
}

impl Outcome {
    #[track_caller]
    pub fn text(&self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        String::from_utf8(self.stdout.clone()).unwrap()
    }

    #[track_caller]
    pub fn events(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    #[track_caller]
    pub fn assert_fails(&self, code: i32, message: &str) {
        assert!(
            self.code == Some(code) && self.stderr.contains(message),
            "{:?}: {}",
            self.code,
            self.stderr
        );
    }
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

pub fn of_type<'a>(events: &'a [Value], kind: &'a str) -> impl Iterator<Item = &'a Value> {
    events.iter().filter(move |event| event["type"] == kind)
}

pub fn states(events: &[Value]) -> Vec<&str> {
    of_type(events, "status").map(|status| status["state"].as_str().unwrap()).collect()
}

pub fn of_symbol(events: &[Value], symbol: &str) -> Vec<Value> {
    events.iter().filter(|event| event["symbol"] == symbol).cloned().collect()
}

/// Each symbol has one epoch, and a `seq` that rises.
#[track_caller]
pub fn assert_unbroken(events: &[Value]) {
    let mut last = std::collections::BTreeMap::new();
    for event in events {
        if let Some(before) = last.insert(event["symbol"].to_string(), event) {
            let rises = number(&before["seq"]) < number(&event["seq"]);
            assert!(rises && before["epoch"] == event["epoch"], "{before}\n{event}");
        }
    }
}

/// CSV text as two files, the first with this share of the rows.
pub fn split_rows(text: &str, share: f64) -> (String, String) {
    let rows: Vec<_> = text.split_inclusive('\n').collect();
    let (first, rest) = rows.split_at((rows.len() as f64 * share) as usize);
    (first.concat(), [&rows[..1], rest].concat().concat())
}

pub fn variances(forecast: &Value) -> Vec<f64> {
    forecast["horizons"]
        .as_array()
        .unwrap()
        .iter()
        .map(|horizon| number(&horizon["variance"]))
        .collect()
}

/// The tables of `wavevol study`.
pub struct Study(Value);

impl Study {
    pub fn run(words: &str) -> Self {
        Self(wavevol(&format!("study {words} --json")).json())
    }

    pub fn cell(&self, table: usize, row: &str, column: &str) -> f64 {
        let rows = self.0["tables"][table]["rows"].as_array().unwrap();
        number(
            &rows
                .iter()
                .find(|found| found["name"] == row)
                .unwrap_or_else(|| panic!("no row {row}"))[column],
        )
    }
}

/// A folder that goes when it is dropped.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With the files of a `.tar.gz`.
    pub fn unpacked(archive: &Path) -> Self {
        let scratch = Self::new();
        Command::new("tar")
            .arg("-xzf")
            .arg(archive)
            .arg("-C")
            .arg(scratch.path(""))
            .assert()
            .success();
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }
}

pub fn gunzip(path: &Path) -> String {
    let mut text = String::new();
    flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap())
        .read_to_string(&mut text)
        .unwrap();
    text
}

/// The gzipped files of a folder, by name.
pub fn archives(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|ending| ending == "gz")).collect();
    paths.sort();
    assert!(!paths.is_empty());
    paths
}

/// Applies `change` to the numbers in some columns of CSV text. It is told the row, from 0.
pub fn edit_columns(
    text: &str,
    columns: std::ops::Range<usize>,
    change: impl Fn(usize, f64) -> f64,
) -> String {
    let (header, body) = text.split_once('\n').unwrap();
    let edit = |(row, line): (usize, &str)| {
        let mut fields: Vec<String> = line.split(',').map(String::from).collect();
        for field in &mut fields[columns.clone()] {
            *field = change(row, field.parse().unwrap()).to_string();
        }
        fields.join(",") + "\n"
    };
    format!("{header}\n{}", body.lines().enumerate().map(edit).collect::<String>())
}

/// The one-minute candles of a tick file, as CSV.
pub fn candles_of(ticks: &str) -> String {
    let rows: Vec<Vec<&str>> =
        ticks.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let candle = |minute: &[Vec<&str>]| {
        let prices = || minute.iter().map(|row| row[2].parse::<f64>().unwrap());
        let (high, low) = (prices().fold(0.0, f64::max), prices().fold(f64::MAX, f64::min));
        let volume: f64 = minute.iter().map(|row| row[3].parse::<f64>().unwrap()).sum();
        let (first, last) = (&minute[0], &minute[minute.len() - 1]);
        format!(
            "{}:00Z,{},{},{high},{low},{},{volume}\n",
            &first[0][..16],
            first[1],
            first[2],
            last[2]
        )
    };
    let candles: String = rows.chunk_by(|a, b| a[0][..16] == b[0][..16]).map(candle).collect();
    format!("time,symbol,open,high,low,close,volume\n{candles}")
}
