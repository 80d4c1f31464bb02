//! The symbol and the date that a file's path gives.

use jiff::civil::Date;
use percent_encoding::percent_decode_str;

use super::names::DATA_ENDINGS;
use super::origin::Origin;
use crate::feed::decode::{date_in_name, heads_symbol};
use crate::market::{Span, Symbol, Timestamp};

/// Words in a vendor's file name that say what the file holds, not of which symbol.
const DESCRIPTIONS: [&str; 12] = [
    "dat",
    "ascii",
    "mt",
    "histdata",
    "com",
    "t",
    "trade",
    "trades",
    "aggtrades",
    "quote",
    "quotes",
    "klines",
];
/// Descriptions that are tickers where they begin a name.
const TICKERS: [&str; 3] = ["T", "MT", "COM"];

/// So many hexadecimal digits are a writer's random name for a part.
const LEAST_HASH: usize = 24;
/// So many of the folders above a file may name its symbol.
const NEAR_FOLDERS: usize = 4;

/// A date, an interval or a description.
fn is_aside(word: &str) -> bool {
    let word = word.trim_end_matches(['-', '_']).to_lowercase();
    let counted = word.trim_start_matches(['m', 'h', 'd']).trim_end_matches(['s', 'm', 'h', 'd']);
    let unit_letters = word.len() - counted.len();
    DESCRIPTIONS.contains(&&*word)
        || (!counted.is_empty()
            && unit_letters <= 1
            && counted.bytes().all(|byte| byte.is_ascii_digit()))
        || (word.len() >= LEAST_HASH && word.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// A name without its dates, intervals and descriptions, so that a symbol's files join up.
fn series_name(stem: &str) -> Option<String> {
    let ticker = stem.split(['-', '_']).next().filter(|word| TICKERS.contains(word));
    if let Some(ticker) = ticker {
        return Some(ticker.into());
    }
    let words = stem.split_inclusive(['-', '_']).skip_while(|word| is_aside(word));
    let name: String = words.take_while(|word| !is_aside(word)).collect();
    Some(name.trim_end_matches(['-', '_']).to_owned()).filter(|name| !name.is_empty())
}

/// The value of a `KEY=VALUE` folder, or else the folder's name.
fn value_of(folder: &str) -> String {
    match folder.split_once('=') {
        Some((_, value)) => percent_decode_str(value).decode_utf8_lossy().into(),
        None => folder.into(),
    }
}

/// The `KEY=VALUE` folders just above the file, the nearest first.
fn partitions(origin: &Origin) -> impl Iterator<Item = String> {
    origin.folders().concat().into_iter().take_while(|folder| folder.contains('='))
}

pub(super) fn partition_date(origin: &Origin) -> Option<Date> {
    let all: Vec<_> = partitions(origin).collect();
    let number = |key| all.iter().find_map(|folder| folder.strip_prefix(key)?.parse::<i16>().ok());
    let parts = || {
        Date::new(
            number("year=")?,
            number("month=")?.try_into().ok()?,
            number("day=")?.try_into().ok()?,
        )
        .ok()
    };
    all.iter().find_map(|folder| date_in_name(&value_of(folder))).or_else(parts)
}

/// Of rows that name none.
pub(super) fn default_symbol(origin: &Origin) -> Symbol {
    let name = origin.file_name();
    let stem = name.split('.').next().unwrap_or_default();
    let names_symbol =
        |folder: &String| folder.split_once('=').is_some_and(|(key, _)| heads_symbol(key));
    let partition = || partitions(origin).find(names_symbol).map(|folder| value_of(&folder));
    let folder = || origin.folders()[1].iter().find(|folder| !folder.contains('=')).cloned();
    let own =
        || if origin.is_piece { series_name(stem).or_else(folder) } else { Some(stem.into()) };
    let name = (origin.is_piece || origin.has_company).then(partition).flatten().or_else(own);
    let symbol = name.and_then(|name| Symbol::new(&name).ok());
    symbol.unwrap_or_else(|| Symbol::new("unnamed").expect("the name is plain"))
}

/// The parts of the file's name between its dots, without its endings.
fn dotted_parts(origin: &Origin) -> Vec<String> {
    let mut parts: Vec<String> = origin.file_name().split('.').map(Into::into).collect();
    let is_ending =
        |part: &String| DATA_ENDINGS.contains(&&*part.to_lowercase()) || part == "snappy";
    while parts.len() > 1 && parts.last().is_some_and(is_ending) {
        parts.pop();
    }
    parts
}

/// The default symbol with the class or the exchange that follows a dot, as in `AAA.B`.
pub(super) fn with_suffix(origin: &Origin) -> String {
    // `T` is Tokyo here, and no description.
    let suffix = |part: &String| {
        if part.len() == 1 && !part.starts_with(char::is_numeric) {
            Some(part.clone())
        } else {
            series_name(part)
        }
    };
    let parts = dotted_parts(origin);
    let suffixes = parts[1..].iter().filter_map(suffix);
    // In Asia the ticker before the dot is a number, as a date is.
    let is_code =
        parts[0].bytes().all(|byte| byte.is_ascii_digit()) && suffixes.clone().count() > 0;
    let name = if is_code { parts[0].clone() } else { default_symbol(origin).to_string() };
    suffixes.fold(name, |name, suffix| format!("{name}.{suffix}"))
}

/// Other names for files whose default one is not enough: the same ways for every file, best first.
pub(super) fn alternatives(origin: &Origin) -> Vec<Option<String>> {
    let stem = dotted_parts(origin).join(".");
    let first_word = stem.split(['-', '_', ' ']).next().map(Into::into);
    let folders = origin.folders().concat();
    let near =
        || (0..NEAR_FOLDERS).map(|height| folders.get(height).map(|folder| value_of(folder)));
    let name = default_symbol(origin);
    let joined = near().map(|folder| Some(format!("{name}.{}", folder?)));
    let is_generic = |word: &String| ["data", "part"].contains(&&**word);
    let own = [Some(with_suffix(origin)), first_word.filter(|word| !is_generic(word))];
    own.into_iter().chain(near()).chain([Some(stem)]).chain(joined).collect()
}

/// Whether the file's path has the year in which it starts.
pub(super) fn is_dated(origin: &Origin, start: Timestamp) -> bool {
    let path = format!("{}/{}", origin.file_name(), partitions(origin).collect::<String>());
    let years = [start, start + Span::DAY].map(|time| time.to_jiff().strftime("%Y").to_string());
    path.split(|c: char| !c.is_ascii_digit())
        .any(|digits| years.iter().any(|year| digits.starts_with(year)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pieces_of_a_series_share_a_name() {
        for (stem, name) in [
            ("BTCUSDT-1m-2020-01-01", Some("BTCUSDT")),
            ("BTC-USD-trades-2020-01", Some("BTC-USD")),
            ("DAT_ASCII_EURUSD_M1_201701", Some("EURUSD")),
            ("AAPL_2012-06-21_34200000_37800000_message_50", Some("AAPL")),
            ("20131009_spy_Trade_Tick", Some("spy")),
            ("T_2024-01-31", Some("T")),
            ("DAT_ASCII_EURUSD_T_201701", Some("EURUSD")),
            ("2024-01-31", None),
        ] {
            assert_eq!(series_name(stem).as_deref(), name);
        }
    }
}
