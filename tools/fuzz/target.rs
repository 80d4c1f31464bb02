//! Fuzzes the parser that `PARSER` names, after writing its seeds to `CORPUS`.

#![no_main]

use std::sync::LazyLock;

use wavevol::fuzzing::{TARGETS, Target, is_guarded};

static CHOSEN: LazyLock<Target> = LazyLock::new(|| {
    let name = std::env::var("PARSER").expect("PARSER is set");
    TARGETS.into_iter().find(|target| target.0 == name).expect("PARSER names a target")
});

fn prepare() {
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !is_guarded() {
            abort(panic);
        }
    }));
    let folder = std::env::var("CORPUS").expect("CORPUS is set");
    for (number, seed) in CHOSEN.2().into_iter().enumerate() {
        std::fs::write(format!("{folder}/seed-{number}"), seed).expect("the corpus can be written");
    }
}

libfuzzer_sys::fuzz_target!(init: prepare(), |bytes: &[u8]| CHOSEN.1(bytes));
