//! Text to lines, and a line to fields.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::BTreeMap;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

pub(crate) const NOT_UTF_8: &str =
    "the text is not UTF-8; name its encoding, as in --encoding windows-1252";
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

thread_local! {
    /// By delimiter. Building one takes long, and each line before a header is tried with all.
    static READERS: RefCell<BTreeMap<u8, Reader>> = RefCell::default();
}

/// The first complete line, and its length with its ending: LF, CRLF or a lone CR.
pub(super) fn first_line(bytes: &[u8], is_at_end: bool) -> Option<(&[u8], usize)> {
    let Some(end) = memchr::memchr2(b'\n', b'\r', bytes) else {
        return (is_at_end && !bytes.is_empty()).then_some((bytes, bytes.len()));
    };
    match bytes[end..] {
        [b'\r', b'\n', ..] => Some((&bytes[..end], end + 2)),
        [b'\r'] if !is_at_end => None,
        _ => Some((&bytes[..end], end + 1)),
    }
}

/// Drops a byte-order mark.
pub(super) fn without_mark(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text)
}

/// The lines of a whole text.
pub(crate) fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = without_mark(text);
    std::iter::from_fn(move || {
        let (line, length) = first_line(rest, true)?;
        rest = &rest[length..];
        Some(line)
    })
}

/// Splits lines at one delimiter, minding quotes.
#[derive(Debug)]
pub(crate) struct Splitter {
    delimiter: u8,
    text: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    pub(crate) fn new(delimiter: u8) -> Self {
        Self { delimiter, text: Vec::new(), ends: Vec::new() }
    }

    /// One for each delimiter in use, the commonest first.
    pub(crate) fn candidates() -> impl Iterator<Item = Self> {
        DELIMITERS.into_iter().map(Self::new)
    }

    pub(crate) fn delimiter(&self) -> u8 {
        self.delimiter
    }

    /// The fields, unquoted and trimmed.
    pub(crate) fn split<'a>(&'a mut self, line: &'a [u8]) -> Vec<Cow<'a, str>> {
        let delimiter = self.delimiter;
        if !line.contains(&b'"') {
            return line.split(|&byte| byte == delimiter).map(field_text).collect();
        }
        self.text.resize(self.text.len().max(line.len() + 1), 0);
        self.ends.resize(self.ends.len().max(line.len() + 2), 0);
        let count = READERS.with_borrow_mut(|readers| {
            let reader = readers
                .entry(delimiter)
                .or_insert_with(|| ReaderBuilder::new().delimiter(delimiter).build());
            reader.reset();
            let (outcome, _, written, count) =
                reader.read_record(line, &mut self.text, &mut self.ends);
            match outcome {
                ReadRecordResult::InputEmpty => {
                    count
                        + reader
                            .read_record(&[], &mut self.text[written..], &mut self.ends[count..])
                            .3
                }
                _ => count,
            }
        });
        let mut start = 0;
        let field = |&end: &usize| field_text(&self.text[std::mem::replace(&mut start, end)..end]);
        self.ends[..count].iter().map(field).collect()
    }
}

fn field_text(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.trim().into(),
        Err(_) => String::from_utf8_lossy(bytes).trim().to_owned().into(),
    }
}

/// Whether a field had bytes that are not UTF-8.
pub(crate) fn is_garbled(field: &str) -> bool {
    field.contains(char::REPLACEMENT_CHARACTER)
}
