//! A real FIX engine as the counterparty.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use super::exchange::LOGINS;
use super::process::Running;

const ADVICE: &str = "QuickFIX is missing; tools/test.sh installs it";

static ACCEPTOR: LazyLock<PathBuf> = LazyLock::new(|| {
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("quickfix-acceptor");
    // Another run of the tests may be using the last one.
    let fresh = program.with_extension(std::process::id().to_string());
    let mut compile = Command::new("c++");
    compile.args([
        "-std=c++14",
        "-w",
        "-pthread",
        "tests/support/quickfix.cpp",
        "-lquickfix",
        "-o",
    ]);
    let output = compile.arg(&fresh).output().expect(ADVICE);
    assert!(output.status.success(), "{ADVICE}: {}", String::from_utf8_lossy(&output.stderr));
    std::fs::rename(fresh, &program).unwrap();
    program
});

pub struct QuickFix {
    process: Running,
    port: String,
    /// All that it has printed so far, and how much of that the test has passed.
    lines: RefCell<(Vec<String>, usize)>,
}

impl QuickFix {
    /// `version` is as after `--fix-version`.
    pub fn start(version: &str) -> Self {
        let (begin, transport, application) = match version {
            "4.2" => ("FIX.4.2", "FIX42", "FIX42"),
            "4.4" => ("FIX.4.4", "FIX44", "FIX44"),
            _ => ("FIXT.1.1", "FIXT11", "FIX50SP2"),
        };
        let dictionaries =
            [transport, application].map(|name| format!("target/quickfix/{name}.xml"));
        assert!(Path::new(&dictionaries[0]).exists(), "{ADVICE}");
        let process = Running::spawn(Command::new(&*ACCEPTOR).arg(begin).args(dictionaries));
        let port = process.until("port ").pop().unwrap()["port ".len()..].into();
        Self { process, port, lines: RefCell::default() }
    }

    pub fn monitor(&self, symbols: &str, options: &str) -> Running {
        let words =
            format!("run --feed fix:{symbols} --feed-url fix://127.0.0.1:{} {options}", self.port);
        Running::with_env(&words, &LOGINS)
    }

    /// The next line that starts with `kind` and holds `text`.
    #[track_caller]
    pub fn expect(&self, kind: &str, text: &str) -> String {
        let (lines, passed) = &mut *self.lines.borrow_mut();
        loop {
            if *passed == lines.len() {
                lines.extend(self.process.until(""));
            }
            *passed += 1;
            let line = &lines[*passed - 1];
            if line.starts_with(kind) && line.contains(text) {
                return line.clone();
            }
        }
    }

    /// Returns once it has been done.
    pub fn tell(&mut self, command: &str) {
        self.process.type_in(&format!("{command}\n"));
        self.lines.get_mut().0.extend(self.process.until("done "));
    }

    /// The id of the next valid request for the symbol.
    #[track_caller]
    pub fn request_for(&self, symbol: &str) -> String {
        let request = self.expect("valid", &format!("|55={symbol}|"));
        request.split('|').find_map(|field| field.strip_prefix("262=")).unwrap().into()
    }

    /// Waits for the monitor's logout. The engine must have rejected nothing, and lost no connection.
    #[track_caller]
    pub fn assert_ends_cleanly(self) {
        self.expect("in", "|35=5|");
        self.expect("event", "Disconnecting");
        let all = self.lines.into_inner().0.join("\n");
        assert!(
            ["|35=3|", "reset by peer", "Invalid"].iter().all(|fault| !all.contains(fault)),
            "{all}"
        );
    }
}
