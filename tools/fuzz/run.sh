#!/usr/bin/env bash
# Fuzzes parsers with cargo-fuzz: run.sh [SECONDS_EACH [PARSER...]]
# What it finds goes to target/fuzz/artifacts.
set -euo pipefail
cd "$(dirname "$0")/../.."
seconds=${1:-180}
parsers=("${@:2}")
[ $# -gt 1 ] || parsers=(files times frames fix databento checkpoints recordings)

# A second manifest with a binary in the repository would make `cargo install --git` ambiguous.
mkdir -p target/fuzz
cp -n Cargo.lock target/fuzz/ || true
cat > target/fuzz/Cargo.toml <<'TOML'
[package]
name = "wavevol-fuzz"
edition = "2024"
metadata = { cargo-fuzz = true }

[dependencies]
libfuzzer-sys = "0.4"
wavevol = { path = "../.." }

[[bin]]
name = "parsers"
path = "../../tools/fuzz/target.rs"

[profile.release]
opt-level = 1

[workspace]
TOML

for parser in "${parsers[@]}"; do
    export PARSER=$parser CORPUS=$PWD/target/fuzz/corpus/$parser
    mkdir -p "$CORPUS"
    # The crate has no unsafe code, and sanitizers need a nightly compiler.
    cargo fuzz run --fuzz-dir target/fuzz --sanitizer none --codegen-units 16 parsers "$CORPUS" -- \
        -max_total_time="$seconds" -len_control=0 -timeout=20 -rss_limit_mb=1024
done
