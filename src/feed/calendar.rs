//! Reads a calendar of scheduled news: `time,symbol,kind`.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use jiff::tz::TimeZone;

use super::decode::{Splitter, StampParser, lines};
use super::file::{Progress, open_bytes};
use crate::market::Symbol;
use crate::settings::Calendar;

const MAX_BYTES: u64 = 64 << 20;
const COLUMNS: [&str; 3] = ["time", "symbol", "kind"];

/// `zone` is that of times without an offset. An empty symbol or `*` stands for all symbols.
///
/// A calendar is short and written by hand, so a bad row is an error.
pub(crate) fn read_calendar(path: &Path, zone: Option<TimeZone>) -> anyhow::Result<Calendar> {
    let (name, mut text) = (path.display(), Vec::new());
    open_bytes(path, &Progress::default())
        .and_then(|bytes| bytes.take(MAX_BYTES).read_to_end(&mut text))
        .with_context(|| format!("cannot read the calendar {name}"))?;
    ensure!((text.len() as u64) < MAX_BYTES, "the calendar {name} is over the limit of 64 MiB");

    let mut rows = (1..).zip(lines(&text)).filter(|(_, line)| !line.starts_with(b"#"));
    let Some((mut splitter, [time, symbol, kind])) = rows.find_map(|(_, line)| header(line)) else {
        bail!("the calendar {name} has no header with the columns time, symbol and kind");
    };
    let (mut calendar, mut stamps) = (Calendar::default(), StampParser::new(zone, TimeZone::UTC));
    for (number, line) in rows {
        let fields = splitter.split(line);
        if fields.iter().all(|field| field.is_empty()) {
            continue;
        }
        let field = |index: usize| fields.get(index).map_or("", |field| field.as_ref());
        let mut add = || {
            let time = stamps.parse(field(time)).map_err(|problem| anyhow!(problem))?;
            let only = Some(field(symbol)).filter(|symbol| !["", "*"].contains(symbol));
            ensure!(!field(kind).is_empty(), "the kind is empty");
            calendar.add(time, only.map(Symbol::new).transpose()?, field(kind));
            Ok(())
        };
        add().with_context(|| format!("{name}, line {number}"))?;
    }
    Ok(calendar)
}

fn header(line: &[u8]) -> Option<(Splitter, [usize; 3])> {
    Splitter::candidates().find_map(|mut splitter| {
        let names = splitter.split(line);
        let [time, symbol, kind] =
            COLUMNS.map(|wanted| names.iter().position(|name| name.eq_ignore_ascii_case(wanted)));
        let columns = [time?, symbol?, kind?];
        Some((splitter, columns))
    })
}
