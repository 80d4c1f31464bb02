//! Which trades of the US consolidated tape set no price. Files and feeds share this table.

/// Each such sale condition: its character on the tape, and Massive's numbers for it.
const NO_PRICE: [(u8, &[u8]); 17] = [
    (b'B', &[2]),      // average price
    (b'W', &[2]),      // the same on Nasdaq's tape
    (b'C', &[7]),      // cash
    (b'G', &[5]),      // bunched and late
    (b'H', &[21]),     // price variation
    (b'I', &[37]),     // odd lot
    (b'M', &[15]),     // official close, which repeats the auction
    (b'N', &[20]),     // next day
    (b'P', &[22]),     // prior reference price
    (b'Q', &[16]),     // official open
    (b'R', &[29]),     // seller's option
    (b'U', &[13]),     // extended hours, out of sequence
    (b'V', &[52]),     // contingent
    (b'Z', &[32, 33]), // out of sequence
    (b'4', &[10]),     // derivatively priced
    (b'7', &[53]),     // qualified contingent
    (b'9', &[38]),     // corrected close
];
/// The tape gives a trade at most this many conditions. Longer text is something else.
const MAX_CONDITIONS: usize = 4;
/// Correction indicators from this one up mark errors, cancelled trades and the records of both.
const FIRST_CANCELLED: f64 = 7.0;

/// What a lone digit stands for, since both spellings use digits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Digits {
    #[default]
    TapeCharacters,
    MassiveNumbers,
    /// Massive numbers the conditions of other markets in their own ways.
    Unknown,
}

pub(super) fn character_sets_price(code: u8) -> bool {
    NO_PRICE.iter().all(|(character, _)| *character != code)
}

/// There `B` is a bunched trade.
pub(super) fn sets_price_on_nasdaq_tape(code: u8) -> bool {
    code == b'B' || character_sets_price(code)
}

pub(super) fn number_sets_price(code: u8) -> bool {
    NO_PRICE.iter().all(|(_, numbers)| !numbers.contains(&code))
}

/// For a field such as `@F I`, `['@', 'I']`, `53,52,41` or `[37]`.
pub(super) fn sets_price(field: &[u8], digits: Digits) -> bool {
    let codes =
        || field.iter().copied().filter(|&byte| byte.is_ascii_alphanumeric() || byte == b'@');
    // A data frame writes whole numbers as `37.0`.
    let whole = field.strip_suffix(b".0").unwrap_or(field);
    let numbers = || whole.split(|byte| !byte.is_ascii_digit()).filter(|number| !number.is_empty());
    let is_numeric = codes().all(|code| code.is_ascii_digit()) && !field.contains(&b'\'');
    match digits {
        Digits::Unknown if is_numeric => true,
        _ if is_numeric && (digits == Digits::MassiveNumbers || numbers().any(|n| n.len() > 1)) => {
            let parsed = |number| str::from_utf8(number).ok()?.parse().ok();
            numbers().filter_map(parsed).all(number_sets_price)
        }
        _ if codes().count() > MAX_CONDITIONS || codes().any(|code| code.is_ascii_lowercase()) => {
            true
        }
        _ => codes().all(character_sets_price),
    }
}

/// For the tape's correction indicator.
pub(super) fn is_cancelled(field: &[u8]) -> bool {
    fast_float2::parse(field.trim_ascii()).is_ok_and(|code: f64| code >= FIRST_CANCELLED)
}

#[cfg(test)]
mod tests {
    use super::Digits::*;
    use super::*;

    #[test]
    fn each_spelling_of_the_conditions_is_read() {
        for (field, digits, expected) in [
            ("", MassiveNumbers, true),
            ("14,41", MassiveNumbers, true),
            ("[12, 37]", MassiveNumbers, false),
            ("53,52,41", TapeCharacters, false),
            ("2.0", MassiveNumbers, false),
            ("4", MassiveNumbers, true),
            (" 4  ", TapeCharacters, false),
            ("[' ', '4']", MassiveNumbers, false),
            ("2", Unknown, true),
            ("@F T", TapeCharacters, true),
            ("@6 X", TapeCharacters, true),
            ("@F I", MassiveNumbers, false),
            ("REGULAR", TapeCharacters, true),
            ("NaN", MassiveNumbers, true),
        ] {
            assert_eq!(sets_price(field.as_bytes(), digits), expected, "{field:?}");
        }
    }

    #[test]
    fn a_corrected_trade_stands_and_a_cancelled_one_does_not() {
        let cancelled =
            ["", "00", "01", "07", "8", "8.0", "12"].map(|f| is_cancelled(f.as_bytes()));
        assert_eq!(cancelled, [false, false, false, true, true, true, true]);
    }
}
