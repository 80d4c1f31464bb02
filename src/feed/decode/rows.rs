//! Delimited rows, however they are written. The fast path covers the usual spelling.

use super::layout::{Layout, Numbers, Role};
use super::{Context, Numerals, Row, quoted};

#[derive(Debug)]
pub(super) struct Rows {
    layout: Layout,
    /// Files joined end to end repeat it.
    header: Option<Vec<u8>>,
    numerals: Numerals,
}

impl Rows {
    pub(super) fn new(layout: Layout, header: Option<&[u8]>) -> Self {
        Self {
            numerals: Numerals::new(layout.splitter.delimiter()),
            layout,
            header: header.map(Vec::from),
        }
    }

    pub(super) fn has_plain_numbers(&self) -> bool {
        self.numerals == Numerals::Point
    }

    pub(super) fn layout(&self) -> &Layout {
        &self.layout
    }

    pub(super) fn decode(&mut self, line: &[u8], context: &mut Context) -> Row {
        let Layout { splitter, kind, roles, least_fields } = &mut self.layout;

        let fields = splitter.split(line);
        let Some(last) = fields.iter().rposition(|field| !field.is_empty()) else {
            return Ok(None);
        };
        if self.header.as_deref() == Some(line) {
            return Ok(None);
        }
        if fields.len() < *least_fields || last >= roles.len() {
            return Err(format!("expected {} fields, found {}", roles.len(), fields.len()));
        }
        let (mut numbers, mut time, mut date, mut symbol) = (Numbers::default(), "", None, None);
        for (field, role) in fields.iter().zip(roles.iter()) {
            match role {
                None => {}
                Some(Role::Time) => time = field,
                Some(Role::Date) => date = Some(field),
                Some(Role::Symbol) => symbol = Some(field.as_ref()),
                // Sizes only refine forecasts, so a row is not lost for want of one.
                Some(Role::Size) => {
                    numbers[Role::Size as usize] = self.numerals.clone().parse(field).unwrap_or(0.0)
                }
                Some(role) => {
                    numbers[*role as usize] = self.numerals.parse(field).map_err(|problem| {
                        format!("the {} {} {problem}", role.name(), quoted(field))
                    })?;
                }
            }
        }
        let is_time_of_day = time.find(':').is_some_and(|colon| colon <= 2);
        let time = match date.filter(|_| is_time_of_day) {
            Some(date) => context.stamps.parse(&format!("{date} {time}"))?,
            None => context.stamps.parse(time)?,
        };
        let observation = match context.stamps.day_length() {
            Some(day) => kind.candle(time, day, &numbers),
            None => kind.observation(time, &numbers, &context.options),
        };
        Ok(Some((context.symbols.index(symbol)?, observation)))
    }
}
