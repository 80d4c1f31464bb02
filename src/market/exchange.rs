//! The markets that are known by name.

use super::named::named;

named! {
    /// A market whose zone, hours and holidays are built in. Exchanges go by their ISO 10383 code.
    Market {
        /// The New York Stock Exchange.
        Xnys = "XNYS",
        /// Nasdaq.
        Xnas = "XNAS",
        /// CME Globex, with the holiday hours of its equity index futures.
        Cme = "CME",
        /// The London Stock Exchange.
        Xlon = "XLON",
        /// Xetra.
        Xetr = "XETR",
        /// The Tokyo Stock Exchange.
        Xtks = "XTKS",
        /// The Stock Exchange of Hong Kong.
        Xhkg = "XHKG",
        /// The National Stock Exchange of India.
        Xnse = "XNSE",
        /// Spot currencies, from Sunday evening to Friday evening in New York.
        Fx = "fx",
        /// Always open, with days in UTC.
        Crypto = "crypto",
    }
}
