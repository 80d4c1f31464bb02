//! Tells data files from others by their names.

pub(super) const DATA_ENDINGS: [&str; 19] = [
    "csv", "tsv", "txt", "dat", "gz", "zst", "zstd", "xz", "bz2", "zip", "parquet", "dbn", "jsonl",
    "ndjson", "json", "feather", "arrow", "pq", "msgpack",
];

pub(super) fn looks_like_data(name: &str) -> bool {
    let own = name.rsplit('/').next().unwrap_or(name).to_lowercase();
    let is_aside = own.starts_with('.') || own.starts_with("readme") || own.starts_with("license");
    !is_aside && own.rsplit_once('.').is_some_and(|(_, ending)| DATA_ENDINGS.contains(&ending))
}
