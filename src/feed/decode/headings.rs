//! The words that head columns.

use super::roles::Role;

/// Each role's name, and then the other headings that it goes by, in order of preference.
pub(super) const HEADINGS: [(Role, &[&str]); 14] = [
    (Role::Price, &["price", "last", "tradeprice", "lastprice", "px", "mid", "midprice", "p"]),
    (
        Role::Size,
        &[
            "size",
            "volume",
            "qty",
            "quantity",
            "amount",
            "tickvol",
            "tickvolume",
            "vol",
            "tradesize",
            "shares",
            "sz",
            "v",
        ],
    ),
    (
        Role::Bid,
        &["bid", "bidprice", "bestbid", "bestbidprice", "bidpx", "bidpx00", "bids0price", "bp"],
    ),
    (
        Role::Ask,
        &[
            "ask",
            "askprice",
            "offer",
            "bestask",
            "bestaskprice",
            "askpx",
            "askpx00",
            "asks0price",
            "ap",
        ],
    ),
    (Role::Open, &["open", "openprice", "o"]),
    (Role::High, &["high", "highprice", "h"]),
    (Role::Low, &["low", "lowprice", "l"]),
    (Role::Close, &["close", "closeprice", "closelast", "c"]),
    (
        Role::Time,
        &[
            "time",
            "timestamp",
            "datetime",
            "opentime",
            "tsrecv",
            "tsevent",
            "tradetime",
            "transacttime",
            "transactiontime",
            "siptimestamp",
            "windowstart",
            "timeutc",
            "timestamputc",
            "datetimeutc",
            "utctime",
            "utc",
            "localtime",
            "timems",
            "timestampms",
            "timens",
            "timestampns",
            "unixtime",
            "unixtimestamp",
            "unix",
            "epoch",
            "ts",
            "t",
        ],
    ),
    (Role::Date, &["date", "tradedate", "day"]),
    (
        Role::Symbol,
        &["symbol", "ticker", "instrument", "sym", "pair", "productid", "instid", "instrumentid"],
    ),
    (
        Role::Conditions,
        &[
            "conditions",
            "condition",
            "cond",
            "salecondition",
            "saleconditions",
            "tradeconditions",
            "trscond",
        ],
    ),
    (Role::Correction, &["correction", "corr", "trcorr", "tradecorrectionindicator"]),
    (Role::Adjusted, &["adjusted", "adjclose", "adjustedclose", "closeadj", "closeadjusted"]),
];

/// Without case, spaces or marks.
pub(super) fn simplified(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
