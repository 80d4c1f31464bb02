//! The files that vendors hand out, described as data.

use std::collections::BTreeSet;
use std::sync::LazyLock;

/// How a layout is recognised.
#[derive(Debug, Clone, Copy)]
pub(super) enum Sign {
    /// The header has all of these, once simplified.
    Headings(&'static [&'static str]),
    /// There is no header, and a row's fields look like these letters; see [`fits`].
    Shape(&'static str),
    /// The same, but only if the layout is asked for, since others have that shape too.
    AskedShape(&'static str),
}

/// What the time column holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Clock {
    Stamp,
    DayFirstStamp,
    /// So many of these units make a second, counted from midnight.
    SinceMidnight(u32),
    /// So many digits of `HHMMSS` and a fraction, whose leading zeros may be missing.
    Packed(u32),
    /// A spreadsheet's count of days.
    Serial,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Vendor {
    pub(super) name: &'static str,
    pub(super) sign: Sign,
    /// As for `--columns`. Other columns go by their headings.
    pub(super) columns: &'static str,
    pub(super) clock: Clock,
    /// Of stamps without an offset.
    pub(super) zone: Option<&'static str>,
    /// A price of at least so many digits and no point is a count of units, of which so many make 1.
    pub(super) fixed_point: Option<(usize, f64)>,
    /// A row is a trade only if this column holds one of these.
    pub(super) trade_if: Option<(&'static str, &'static [&'static str])>,
    /// What the last row begins with, if it is no data.
    pub(super) trailer: Option<&'static str>,
    /// A bar's time is its end.
    pub(super) is_stamped_at_close: bool,
    /// Every size is zero, which tells it from others of its shape.
    pub(super) has_no_sizes: bool,
    /// The column of the contract behind a continuous symbol.
    pub(super) contract: Option<&'static str>,
    /// An empty bid or ask is unchanged.
    pub(super) sends_changes: bool,
    /// Rows are never grouped by symbol.
    pub(super) is_in_order: bool,
}

/// Any file with a header in the usual words.
pub(super) const PLAIN: Vendor = Vendor {
    name: "csv",
    sign: Sign::Headings(&[]),
    columns: "",
    clock: Clock::Stamp,
    zone: None,
    fixed_point: None,
    trade_if: None,
    trailer: None,
    is_stamped_at_close: false,
    has_no_sizes: false,
    contract: None,
    sends_changes: false,
    is_in_order: false,
};

const fn headed(name: &'static str, headings: &'static [&'static str]) -> Vendor {
    Vendor { name, sign: Sign::Headings(headings), ..PLAIN }
}

const fn shaped(name: &'static str, shape: &'static str, columns: &'static str) -> Vendor {
    Vendor { name, sign: Sign::Shape(shape), columns, ..PLAIN }
}

const NEW_YORK: Option<&str> = Some("America/New_York");
const BARS: &str = "time=1,open=2,high=3,low=4,close=5,size=6";
const DATABENTO: Vendor = Vendor {
    name: "databento",
    fixed_point: Some((8, 1e9)),
    is_in_order: true,
    contract: Some("instrumentid"),
    ..PLAIN
};
const DUKASCOPY: Vendor =
    Vendor { name: "dukascopy", columns: "time=1", clock: Clock::DayFirstStamp, ..PLAIN };
const LEAN: Vendor = Vendor {
    name: "lean",
    clock: Clock::SinceMidnight(1000),
    zone: NEW_YORK,
    fixed_point: Some((1, 1e4)),
    ..PLAIN
};
const LEAN_UTC: Vendor = Vendor { zone: Some("UTC"), fixed_point: None, ..LEAN };

/// A column for each symbol, or for each field of each.
pub(super) const WIDE: Vendor = Vendor { name: "wide", sign: Sign::AskedShape(""), ..PLAIN };

/// Rows on a live feed that has sent no header.
pub(super) const BARE_TRADES: [Vendor; 2] =
    [shaped("csv", "* * N *", BARE_COLUMNS), shaped("csv", "* * N", BARE_COLUMNS)];
const BARE_COLUMNS: &str = "time=1,symbol=2,price=3,size=4";

/// The first that fits is taken. One that is known only by its shape must also fit the rows.
pub(super) const VENDORS: &[Vendor] = &[
    Vendor {
        sign: Sign::Headings(&["tsevent", "action"]),
        trade_if: Some(("action", &["T"])),
        ..DATABENTO
    },
    // Sampled quotes repeat the last trade's price.
    Vendor {
        sign: Sign::Headings(&["tsrecv", "bidpx00"]),
        columns: "bid=bid_px_00,ask=ask_px_00",
        ..DATABENTO
    },
    Vendor {
        is_in_order: true,
        is_stamped_at_close: true,
        fixed_point: DATABENTO.fixed_point,
        ..headed("nautilus", &["tsevent", "tsinit"])
    },
    Vendor { sign: Sign::Headings(&["tsevent"]), ..DATABENTO },
    Vendor { is_in_order: true, ..headed("tardis", &["exchange", "localtimestamp"]) },
    Vendor { sign: Sign::Headings(&["localtime", "askvolume"]), ..DUKASCOPY },
    Vendor { sign: Sign::Headings(&["gmttime"]), zone: Some("UTC"), ..DUKASCOPY },
    Vendor {
        columns: "bid=bid,ask=ask",
        sends_changes: true,
        ..headed("metatrader", &["date", "bid", "ask", "last", "flags"])
    },
    Vendor { is_stamped_at_close: true, ..headed("wavevol", &["epoch", "seq", "timens", "ticks"]) },
    headed("metatrader", &["tickvol", "spread"]),
    headed("yahoo", &["date", "adjclose"]),
    headed("binance-trades", &["quoteqty", "isbuyermaker"]),
    headed("binance-aggtrades", &["aggtradeid"]),
    headed("binance-klines", &["opentime", "takerbuyvolume"]),
    Vendor { columns: "bid=b,ask=a", ..headed("binance-bookticker", &["b", "B", "a", "A"]) },
    Vendor {
        zone: NEW_YORK,
        trailer: Some("END"),
        ..headed("taq", &["sequencenumber", "participanttimestamp", "exchange", "time"])
    },
    Vendor { zone: NEW_YORK, ..headed("taq", &["timem", "symroot"]) },
    PLAIN,
    Vendor { columns: "time=price", ..headed("yahoo", &["price", "close", "high", "low", "open"]) },
    shaped("binance-trades", "I N N N E B +", "price=2,size=3,time=5"),
    shaped("binance-aggtrades", "I N N I I E B +", "price=2,size=3,time=6"),
    shaped("binance-klines", "E N N N N N E N I +", BARS),
    shaped("kraken-trades", "E N N", "time=1,price=2,size=3"),
    shaped("kraken-trades", "E N N W W +", "time=1,price=2,size=3"),
    shaped("kraken-ohlcvt", "E N N N N N I", BARS),
    Vendor {
        clock: Clock::SinceMidnight(1),
        zone: NEW_YORK,
        fixed_point: Some((1, 1e4)),
        trade_if: Some(("2", &["4", "5"])),
        ..shaped("lobster", "Y K I I I Z +", "time=1,size=4,price=5")
    },
    Vendor { sign: Sign::Shape("M I N W * I"), columns: "time=1,price=2,size=3", ..LEAN },
    Vendor { sign: Sign::Shape("M I N I N W * I"), columns: "time=1,bid=2,ask=4", ..LEAN },
    Vendor { sign: Sign::Shape("M I I I I N"), columns: BARS, ..LEAN },
    Vendor { sign: Sign::AskedShape("M I N +"), columns: "time=1,price=2,size=3", ..LEAN },
    Vendor { sign: Sign::AskedShape("S I I I I N"), columns: BARS, clock: Clock::Stamp, ..LEAN },
    Vendor {
        name: "lean-forex",
        sign: Sign::AskedShape("M N N"),
        columns: "time=1,bid=2,ask=3",
        ..LEAN_UTC
    },
    Vendor {
        name: "lean-crypto",
        sign: Sign::AskedShape("M N N +"),
        columns: "time=1,price=2,size=3",
        ..LEAN_UTC
    },
    Vendor { zone: NEW_YORK, ..shaped("histdata", "C N N I", "time=1,bid=2,ask=3") },
    Vendor { zone: NEW_YORK, has_no_sizes: true, ..shaped("histdata", "C N N N N N", BARS) },
    Vendor {
        zone: Some("UTC"),
        is_stamped_at_close: true,
        ..shaped("ninjatrader", "C N N N N N", BARS)
    },
    Vendor { zone: Some("UTC"), ..shaped("truefx", "W S N N", "symbol=1,time=2,bid=3,ask=4") },
    shaped("metatrader", "D T N N N N N +", "date=1,time=2,open=3,high=4,low=5,close=6,size=7"),
    shaped("metatrader", "S N N N N N +", BARS),
    shaped("metatrader", "D N N N N N +", BARS),
    Vendor {
        zone: NEW_YORK,
        is_stamped_at_close: true,
        ..shaped("iqfeed", "S N N N N I I I", "time=1,high=2,low=3,open=4,close=5,size=7")
    },
    shaped("ohlcv", "E N N N N N", BARS),
    shaped("ohlcv", "E N N N N", "time=1,open=2,high=3,low=4,close=5"),
    shaped("ohlcv", "S N N N N", "time=1,open=2,high=3,low=4,close=5"),
    shaped("ohlcv", "D N N N N", "time=1,open=2,high=3,low=4,close=5"),
    shaped("ohlcv", "D T N N N N", "date=1,time=2,open=3,high=4,low=5,close=6"),
    shaped(
        "ohlcv",
        "W D T N N N N N +",
        "symbol=1,date=2,time=3,open=4,high=5,low=6,close=7,size=8",
    ),
    shaped("ohlcv", "W D T N N N N", "symbol=1,date=2,time=3,open=4,high=5,low=6,close=7"),
    shaped("coinbase", "E N N N N N", "time=1,low=2,high=3,open=4,close=5,size=6"),
    shaped("bitfinex", "E N N N N N", "time=1,open=2,close=3,high=4,low=5,size=6"),
    Vendor {
        zone: NEW_YORK,
        ..shaped("kibot", "D T N N N I", "date=1,time=2,price=3,bid=4,ask=5,size=6")
    },
    WIDE,
];

/// The names that `--layout` takes.
pub(crate) fn layout_names() -> &'static [&'static str] {
    static NAMES: LazyLock<Vec<&str>> = LazyLock::new(|| {
        VENDORS.iter().map(|vendor| vendor.name).collect::<BTreeSet<_>>().into_iter().collect()
    });
    &NAMES
}

/// Whether each field looks like its letter. A last `+` allows any further fields.
pub(super) fn fits(shape: &str, fields: &[&str]) -> bool {
    let (letters, allows_more) =
        shape.strip_suffix(" +").map_or((shape, false), |fixed| (fixed, true));
    let count = letters.split(' ').count();
    (fields.len() == count || (allows_more && fields.len() > count))
        && letters.split(' ').zip(fields).all(|(letter, field)| looks_like(letter, field))
}

fn looks_like(letter: &str, field: &str) -> bool {
    let number =
        field.replacen(',', ".", 1).parse::<f64>().ok().filter(|number| number.is_finite());
    let is_whole = field.parse::<i64>().is_ok();
    let digits = field.bytes().take_while(u8::is_ascii_digit).count();
    let has_date = || digits > 0 && (digits == 8 || field.matches(['-', '/', '.']).count() >= 2);
    match letter {
        // A number; a whole one; a time since 1970.
        "N" => number.is_some(),
        "I" => is_whole,
        "E" => number.is_some_and(|number| number >= 1e8),
        // Milliseconds and seconds since midnight.
        "M" => is_whole && number.is_some_and(|number| (0.0..86_400_000.0).contains(&number)),
        "Y" => number.is_some_and(|number| (0.0..86_400.0).contains(&number)),
        // The kind and the side of an order.
        "K" => matches!(field, "1" | "2" | "3" | "4" | "5" | "6" | "7"),
        "Z" => matches!(field, "1" | "-1"),
        "B" => ["true", "false"].iter().any(|truth| field.eq_ignore_ascii_case(truth)),
        "W" => number.is_none() && digits == 0,
        // A date; a time of day; both; both without any marks.
        "D" => has_date() && !field.contains(':'),
        "T" => (1..=2).contains(&digits) && field[digits..].starts_with(':'),
        "S" => has_date() && field.contains(':'),
        "C" => digits == 8 && field[8..].starts_with(' ') && !field.contains(':'),
        _ => true,
    }
}

/// Whether a symbol is one of Databento's continuous contracts, such as `ES.c.0`.
pub(crate) fn is_continuous(symbol: &str) -> bool {
    let mut parts = symbol.rsplit('.');
    parts.next().is_some_and(|rank| rank.parse::<u8>().is_ok())
        && matches!(parts.next(), Some("c" | "n" | "v"))
}
