//! A `wavevol` that keeps running while a test talks to it.

use std::cell::RefCell;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::command::PROGRAM;
use super::web;

/// Only turns a hang into a failure.
pub const TIMEOUT: Duration = Duration::from_secs(120);

#[track_caller]
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(began.elapsed() < TIMEOUT, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn now_millis() -> i64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}

pub fn signal(child: &Child, name: &str) {
    let kill = format!("kill -{name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

pub fn parsed(lines: &[String]) -> Vec<Value> {
    lines.iter().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub struct Running {
    child: Child,
    stdout: Receiver<String>,
    stderr: Receiver<String>,
    log: RefCell<Vec<String>>,
}

fn lines(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = channel();
    std::thread::spawn(move || {
        BufReader::new(pipe).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
    });
    receiver
}

impl Running {
    pub fn start(words: &str) -> Self {
        Self::with_env(words, &[])
    }

    /// Tests run side by side, so none takes the usual HTTP port.
    pub fn with_env(words: &str, variables: &[(&str, &str)]) -> Self {
        let serves =
            (words.starts_with("run") || words.starts_with("demo")) && !words.contains("--http");
        let words = words.split_whitespace().chain(serves.then_some("--http=0"));
        // The machine's own proxy must not get the mocks' traffic.
        let mut command = Command::new(PROGRAM);
        Self::spawn(
            command.args(words).env("NO_PROXY", "127.0.0.1").envs(variables.iter().copied()),
        )
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let stdout = lines(child.stdout.take().unwrap());
        let stderr = lines(child.stderr.take().unwrap());
        Self { child, stdout, stderr, log: RefCell::default() }
    }

    /// What has been logged so far.
    pub fn log(&self) -> String {
        self.log.borrow_mut().extend(self.stderr.try_iter());
        self.log.borrow().join("\n")
    }

    /// The first line of the log that contains `text`, waiting for it if need be.
    #[track_caller]
    pub fn logged(&self, text: &str) -> String {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            if let Some(line) = self.log.borrow().iter().find(|line| line.contains(text)) {
                return line.clone();
            }
            let Ok(line) =
                self.stderr.recv_timeout(deadline.saturating_duration_since(Instant::now()))
            else {
                panic!("{text:?} was not logged")
            };
            self.log.borrow_mut().push(line);
        }
    }

    pub fn address(&self, after: &str) -> String {
        self.logged(after).split_once(after).unwrap().1.into()
    }

    pub fn http(&self) -> String {
        self.address(" at http://")
    }

    pub fn tcp(&self) -> String {
        self.address("publishing on ")
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        web::get(&self.http(), path, &[])
    }

    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        let (status, body) = self.get(path);
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }

    /// `series` is a name without `wavevol_`, with its labels.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let text = self.get("/metrics").1;
        let prefix = format!("wavevol_{series} ");
        text.lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
    }

    #[track_caller]
    pub fn await_metric(&self, series: &str, value: usize) {
        let found =
            eventually(series, || self.metric(series).filter(|&found| found >= value as f64));
        assert_eq!(found, value as f64, "{series}");
    }

    #[track_caller]
    pub fn await_empty_queue(&self, queue: &str) {
        let depth = format!("queue_depth{{queue=\"{queue}\"}}");
        eventually("an empty queue", || (self.metric(&depth)? == 0.0).then_some(()));
    }

    /// Waits until `/readyz` says `text`, and returns its status.
    #[track_caller]
    pub fn await_readiness(&self, text: &str) -> u16 {
        eventually(text, || Some(self.get("/readyz")).filter(|(_, body)| body.contains(text))).0
    }

    /// Waits until `/v1/symbols` gives the symbol this state, and returns its row.
    #[track_caller]
    pub fn await_state(&self, symbol: &str, state: &str) -> Value {
        let is_it = |row: &&Value| row["symbol"] == symbol && row["state"] == state;
        eventually(state, || self.json("/v1/symbols").as_array()?.iter().find(is_it).cloned())
    }

    pub fn type_in(&mut self, text: &str) {
        self.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    /// The lines that have come since the last look.
    pub fn output(&self) -> Vec<String> {
        self.stdout.try_iter().collect()
    }

    /// The lines up to and including the first that contains `text`.
    #[track_caller]
    pub fn until(&self, text: &str) -> Vec<String> {
        let mut seen = Vec::new();
        while !seen.last().is_some_and(|line: &String| line.contains(text)) {
            let Ok(line) = self.stdout.recv_timeout(TIMEOUT) else {
                panic!("no {text}; the last line was {:?}", seen.last())
            };
            seen.push(line);
        }
        seen
    }

    #[track_caller]
    pub fn event_with(&self, text: &str) -> Value {
        serde_json::from_str(&self.until(text).pop().unwrap()).unwrap()
    }

    pub fn signal(&self, name: &str) {
        signal(&self.child, name);
    }

    /// Sends SIGHUP, and returns the one line that answers it.
    pub fn reload(&self) -> String {
        let lines = || {
            let log = self.log();
            log.lines().filter(|line| line.contains("reload")).map(String::from).collect::<Vec<_>>()
        };
        let before = lines().len();
        self.signal("HUP");
        eventually("an answer", || lines().into_iter().nth(before))
    }

    /// SIGKILL, at once.
    pub fn kill(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits for the end, and returns the exit code, the remaining output and the whole log.
    pub fn wait(mut self) -> (Option<i32>, Vec<String>, String) {
        let code = eventually("the exit", || self.child.try_wait().unwrap()).code();
        self.log.borrow_mut().extend(self.stderr.iter());
        (code, self.stdout.iter().collect(), self.log())
    }

    #[track_caller]
    fn succeed(self) -> Vec<String> {
        let (code, rest, log) = self.wait();
        assert_eq!(code, Some(0), "{log}");
        rest
    }

    /// Ends the input, checks for a clean exit, and returns the remaining output.
    #[track_caller]
    pub fn finish(mut self) -> Vec<String> {
        self.child.stdin = None;
        self.succeed()
    }

    /// The same with a signal. Standard input stays open, so that nothing else can have ended it.
    #[track_caller]
    pub fn stop(self, signal: &str) -> Vec<String> {
        self.signal(signal);
        self.succeed()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log
                .lines()
                .filter(|line| !line.starts_with('[') || line.contains("[ERR]"))
                .collect();
            eprintln!("the log of process {}:\n{}", self.id(), lines.join("\n"));
        }
    }
}
