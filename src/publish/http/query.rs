//! Parameters of a query, where one may be a list.

use percent_encoding::percent_decode_str;

pub(super) fn value(query: &str, key: &str) -> Option<String> {
    let mut pairs = url::form_urlencoded::parse(query.as_bytes());
    pairs.find(|pair| pair.0 == key).map(|pair| pair.1.into())
}

/// The items of a comma-separated parameter. An escaped comma may part two names or be in one,
/// so for symbols both readings count.
pub(super) fn list(query: &str, key: &str) -> Vec<String> {
    let values = query.split('&').filter_map(|pair| pair.strip_prefix(key)?.strip_prefix('='));
    let decoded =
        |item: &str| percent_decode_str(&item.replace('+', " ")).decode_utf8_lossy().into_owned();
    let readings = |item: String| {
        let whole = (key.starts_with("symbol")).then(|| item.clone());
        item.split(',').map(String::from).chain(whole).collect::<Vec<_>>()
    };
    values
        .flat_map(|value| value.split(','))
        .map(decoded)
        .flat_map(readings)
        .filter(|item| !item.is_empty())
        .collect()
}
