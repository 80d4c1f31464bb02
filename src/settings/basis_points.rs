//! The size of a move, as users write it.

use std::fmt;
use std::str::FromStr;

/// A log return, written `5bp` or `0.05%`.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub(crate) struct BasisPoints(pub(crate) f64);

impl FromStr for BasisPoints {
    type Err = &'static str;

    /// A bare number is refused, since it could be in any of three units.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let in_unit = |(unit, per_one): (&str, f64)| {
            Some(text.trim().strip_suffix(unit)?.trim().parse::<f64>().ok()? / per_one)
        };
        let units = [("bp", 1e4), ("bps", 1e4), ("%", 100.0)];
        units.into_iter().find_map(in_unit).map(Self).ok_or("expected a move such as 5bp or 0.5%")
    }
}

impl fmt::Display for BasisPoints {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Single precision hides the rounding of the product.
        write!(f, "{}bp", (1e4 * self.0) as f32)
    }
}
