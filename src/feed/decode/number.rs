//! Numbers as spreadsheets write them.

/// A file's decimal mark. Semicolons and tabs go with decimal commas as often as with points, so there the
/// first number that can only be read one way decides.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Numerals {
    Point,
    Comma,
    Unknown,
    /// Only numbers such as `59.974` so far, whose point was taken as decimal.
    AssumedPoint,
    /// The file has shown its decimal point, so the comma of `34,889` parts thousands.
    ShownPoint,
}

const CURRENCIES: [char; 7] = ['$', '€', '£', '¥', '₹', ' ', '\u{a0}'];
/// The letters after a rounded size, as in `1.25M`.
const MULTIPLES: [(char, f64); 3] = [('K', 1e3), ('M', 1e6), ('B', 1e9)];

/// The number without its thousands marks, if they all stand where such marks do.
fn ungrouped(text: &str, decimal: char) -> Option<f64> {
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    let mut groups = whole.split(['.', ',', '\'', ' ', '\u{a0}', '\u{202f}']);
    let first = groups.next()?;
    let rest: Vec<&str> = groups.collect();
    let leads = (1..=3).contains(&first.trim_start_matches('-').len()) && first != "0";
    let is_grouped = rest.is_empty() || (leads && rest.iter().all(|group| group.len() == 3));
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{first}{}{point}{fraction}", rest.concat()).parse().ok().filter(|_| is_grouped)
}

impl Numerals {
    pub(crate) fn new(delimiter: u8) -> Self {
        if delimiter == b',' { Self::Point } else { Self::Unknown }
    }

    /// The mark that a sample's fields show, if they agree on one.
    pub(super) fn shown_by<'a>(fields: impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut marks = fields.filter(|text| text.contains(['.', ','])).filter_map(|text| {
            let text = text.trim_end_matches(['%', 'K', 'M', 'B']).trim_matches(CURRENCIES);
            match (ungrouped(text, '.'), ungrouped(text, ',')) {
                // Programs write epoch times with a point whatever the locale.
                (Some(number), None) if text.contains('.') && number < 1e8 => {
                    Some(Self::ShownPoint)
                }
                (None, Some(_)) if text.contains(',') => Some(Self::Comma),
                _ => None,
            }
        });
        let first = marks.next()?;
        marks.all(|mark| mark == first).then_some(first)
    }

    pub(super) fn has_point(self) -> bool {
        matches!(self, Self::Point | Self::ShownPoint)
    }

    /// A size is whole more often than not, so a mark that could part thousands does.
    pub(super) fn parse_size(mut self, text: &str) -> Option<f64> {
        let rounded =
            MULTIPLES.iter().find_map(|&(letter, unit)| Some((text.strip_suffix(letter)?, unit)));
        let (text, unit) = rounded.unwrap_or((text, 1.0));
        Some(unit * self.parse(text).ok().or_else(|| ungrouped(text, '.'))?)
    }

    pub(crate) fn parse(&mut self, text: &str) -> Result<f64, &'static str> {
        if let (true, Ok(number)) = (self.has_point(), text.parse()) {
            return Ok(number);
        }
        let text = &text.trim_matches(CURRENCIES).replace('\u{2212}', "-");
        let number = match (*self, ungrouped(text, '.'), ungrouped(text, ',')) {
            (Self::Point, Some(a), Some(b)) if a != b && text.contains(',') => {
                return Err(
                    "could have a decimal comma or a thousands comma; save the file without thousands marks",
                );
            }
            (Self::Point | Self::ShownPoint, number, _) | (Self::Comma, _, number) => number,
            (_, Some(a), Some(b)) if a == b => Some(a),
            (Self::AssumedPoint, _, Some(_)) if text.contains(',') => {
                return Err(
                    "has a decimal comma, but earlier points were read as decimal; save the file without thousands marks",
                );
            }
            (_, _, Some(number)) if text.contains(',') => {
                *self = Self::Comma;
                Some(number)
            }
            (_, Some(number), other) => {
                *self = if other.is_some() { Self::AssumedPoint } else { Self::Point };
                Some(number)
            }
            (_, None, _) => None,
        };
        number.ok_or("is not a number")
    }
}
