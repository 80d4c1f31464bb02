//! Delimited rows, however they are written. The fast path covers the usual spelling.

use super::layout::{Layout, Numbers, Role};
use super::{Context, Row, quoted};

#[derive(Debug)]
pub(super) struct Rows {
    layout: Layout,
    /// Files joined end to end repeat it.
    header: Option<Vec<u8>>,
}

impl Rows {
    pub(super) fn new(layout: Layout, header: Option<&[u8]>) -> Self {
        Self { layout, header: header.map(Vec::from) }
    }

    pub(super) fn layout(&self) -> &Layout {
        &self.layout
    }

    pub(super) fn decode(&mut self, line: &[u8], context: &mut Context) -> Row {
        let Layout { splitter, kind, roles, least_fields } = &mut self.layout;
        let decimal_comma = splitter.delimiter() == b';';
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
                    numbers[Role::Size as usize] = number(field, decimal_comma).unwrap_or(0.0)
                }
                Some(role) => {
                    numbers[*role as usize] = number(field, decimal_comma).ok_or_else(|| {
                        format!("the {} {} is not a number", role.name(), quoted(field))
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

fn number(text: &str, decimal_comma: bool) -> Option<f64> {
    if decimal_comma && text.contains(',') {
        text.replace(',', ".").parse().ok()
    } else {
        text.parse().ok()
    }
}
