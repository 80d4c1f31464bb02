//! Finds the reference and market data, which lie beside the checkout and are not part of it.

use std::io::Write;
use std::path::{Path, PathBuf};

/// A path under `../shared`. Without it the test is skipped, except in CI, where it fails.
pub fn shared(relative: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(relative);
    if path.exists() {
        return Some(path);
    }
    let message = format!("../shared/{relative} is missing");
    assert!(std::env::var("CI").as_deref() != Ok("true"), "{message}");
    // Written directly, since the test harness hides what a passing test prints.
    std::io::stderr().write_all(format!("skipped: {message}\n").as_bytes()).unwrap();
    None
}
