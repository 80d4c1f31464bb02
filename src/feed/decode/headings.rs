//! The words that head columns.

use super::roles::Role;

/// Each role's name, and then the other headings that it goes by, in order of preference.
pub(super) const HEADINGS: [(Role, &[&str]); 15] = [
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
    (Role::Suffix, &["suffix", "symsuffix", "symbolsuffix"]),
];

/// Rarer headings. Those of prices count only where the usual ones find none.
pub(super) const RARE_HEADINGS: [(Role, &str); 9] = [
    (
        Role::Price,
        "ltp prc lasttradedprice lasttradeprice tradedprice tradepx lastpx execprice pxlast preis \
         kurs prix cours precio preço prezzo цена 价格 成交价 最新价 成交價 価格 約定値 체결가",
    ),
    (
        Role::Size,
        "tradevolume tradeqty lastqty lastsize ltq volumen volumi menge stück объем объём 成交量 \
         出来高 거래량 q",
    ),
    (Role::Bid, "bidprice1 bidpx1 bid1 nbb geld 买一价"),
    (Role::Ask, "askprice1 askpx1 ask1 offerprice bestoffer ofr nbo brief 卖一价"),
    (
        Role::Open,
        "opening openprc pxopen 1open eröffnung erster ouverture ouv apertura abertura откр \
         открытие 开盘 开盘价 開盤價 始値 시가",
    ),
    (
        Role::High,
        "highest pxhigh 2high hoch haut plushaut máximo máxima massimo макс максимум 最高 最高价 \
         最高價 高値 고가",
    ),
    (
        Role::Low,
        "lowest pxlow 3low tief bas plusbas mínimo mínima minimo мин минимум 最低 最低价 最低價 \
         安値 저가",
    ),
    (
        Role::Close,
        "closing closingprice pxclose 4close schluss schlusskurs zuletzt clôture dernier cierre \
         último fechamento chiusura ultimo закрытие 收盘 收盘价 收盤價 終値 종가",
    ),
    (Role::Adjusted, "5adjustedclose"),
];

/// Headings of the symbol that count only where `--symbol` does not name the rows.
pub(super) const SYMBOL_HINTS: &str = "symroot tscode instrumentname symbolid tradingsymbol ric \
    secid stockcode 股票代码 证券代码 代码 銘柄コード 종목코드";

/// Parts of the headings of columns whose numbers may be times.
const TIME_PARTS: &str = "time date stamp epoch day minute zeit datum heure fecha hora 时间 日期";

pub(super) fn suggests_time(key: &str) -> bool {
    key.starts_with("dt") || key.ends_with("ts") || TIME_PARTS.split(' ').any(|p| key.contains(p))
}

/// The role that a heading names in any of its words.
pub(super) fn role_of(key: &str) -> Option<Role> {
    let usual = HEADINGS.iter().find(|(_, names)| names.contains(&key)).map(|entry| entry.0);
    let is_listed = |names: &str| names.split(' ').any(|name| name == key);
    usual.or_else(|| Some(RARE_HEADINGS.iter().find(|(_, names)| is_listed(names))?.0))
}

pub(crate) fn heads_symbol(heading: &str) -> bool {
    let key = simplified(heading);
    role_of(&key) == Some(Role::Symbol) || SYMBOL_HINTS.split(' ').any(|hint| hint == key)
}

/// The headings [`simplified`], but a capital stays one beside its small letter, as `T` beside `t`.
pub(super) fn keys(headings: &[String]) -> Vec<String> {
    let key = |heading: &String| match simplified(heading) {
        simple if heading.len() == 1 && headings.contains(&simple) => heading.clone(),
        simple => simple,
    };
    headings.iter().map(key).collect()
}

/// Without case, spaces or marks.
pub(super) fn simplified(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
