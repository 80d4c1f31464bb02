//! Results as columns, which the Python half makes into a frame.

use std::collections::HashMap;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyList;
use pythonize::pythonize;
use rmpv::Value;
use wavevol::Event;

/// Where a row has no value, the number is zero, and the text's code is -1.
#[derive(Default)]
enum Values {
    #[default]
    Nulls,
    Truths(Vec<bool>),
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Texts {
        codes: Vec<i32>,
        distinct: Vec<String>,
        by_text: HashMap<String, i32>,
    },
    /// Lists, each with its row.
    Objects(Vec<(usize, Value)>),
}

#[derive(Default)]
pub(crate) struct Column {
    values: Values,
    is_present: Vec<bool>,
}

fn put<T: Clone>(all: &mut Vec<T>, row: usize, absent: T, value: T) {
    all.resize(row, absent);
    all.push(value);
}

/// Rows must be set in order. A row that is set again takes the later value.
impl Column {
    pub(crate) fn of_floats(values: Vec<f64>) -> Self {
        Self { is_present: vec![true; values.len()], values: Values::Floats(values) }
    }

    pub(crate) fn set_integer(&mut self, row: usize, value: i64) {
        match &mut self.values {
            Values::Integers(all) => put(all, row, 0, value),
            Values::Floats(all) => put(all, row, 0.0, value as f64),
            other => {
                *other = Values::Integers(Vec::new());
                return self.set_integer(row, value);
            }
        }
        put(&mut self.is_present, row, false, true);
    }

    pub(crate) fn set_float(&mut self, row: usize, value: f64) {
        if !matches!(self.values, Values::Floats(_)) {
            let earlier = if let Values::Integers(all) = &self.values { &all[..] } else { &[] };
            self.values = Values::Floats(earlier.iter().map(|&own| own as f64).collect());
        }
        if let Values::Floats(all) = &mut self.values {
            put(all, row, 0.0, value);
        }
        put(&mut self.is_present, row, false, true);
    }

    pub(crate) fn set_text(&mut self, row: usize, text: &str) {
        let Values::Texts { codes, distinct, by_text } = &mut self.values else {
            self.values =
                Values::Texts { codes: Vec::new(), distinct: Vec::new(), by_text: HashMap::new() };
            return self.set_text(row, text);
        };
        let repeated = codes.last().filter(|&&code| distinct[code as usize] == text);
        let code = repeated.or_else(|| by_text.get(text)).copied().unwrap_or_else(|| {
            distinct.push(text.into());
            *by_text.entry(text.into()).or_insert(distinct.len() as i32 - 1)
        });
        put(codes, row, -1, code);
        put(&mut self.is_present, row, false, true);
    }

    fn set(&mut self, row: usize, value: &Value) {
        match (value, &mut self.values) {
            (Value::Nil, _) => return,
            (Value::Integer(own), _) => {
                return self.set_integer(row, own.as_i64().unwrap_or(i64::MAX));
            }
            (Value::F64(own), _) => return self.set_float(row, *own),
            (Value::String(own), _) => return self.set_text(row, own.as_str().unwrap_or_default()),
            (Value::Boolean(own), Values::Truths(all)) => put(all, row, false, *own),
            (Value::Boolean(own), other) => {
                *other = Values::Truths([vec![false; row], vec![*own]].concat())
            }
            (_, Values::Objects(all)) => all.push((row, value.clone())),
            (_, other) => *other = Values::Objects(vec![(row, value.clone())]),
        }
        put(&mut self.is_present, row, false, true);
    }

    /// The values, which rows have one, and for codes their texts.
    fn into_python(mut self, py: Python<'_>, rows: usize) -> PyResult<Parts<'_>> {
        fn array<T: numpy::Element + Clone>(
            py: Python<'_>,
            mut all: Vec<T>,
            rows: usize,
            absent: T,
        ) -> Bound<'_, PyAny> {
            all.resize(rows, absent);
            all.into_pyarray(py).into_any()
        }
        let nulls = || PyList::new(py, (0..rows).map(|_| py.None()));
        let (values, texts) = match self.values {
            Values::Nulls => (nulls()?.into_any(), None),
            Values::Truths(all) => (array(py, all, rows, false), None),
            Values::Integers(all) => (array(py, all, rows, 0), None),
            Values::Floats(all) => (array(py, all, rows, 0.0), None),
            Values::Texts { codes, distinct, .. } => (array(py, codes, rows, -1), Some(distinct)),
            Values::Objects(all) => {
                let list = nulls()?;
                for (row, value) in all {
                    list.set_item(row, pythonize(py, &value)?)?;
                }
                (list.into_any(), None)
            }
        };
        self.is_present.resize(rows, false);
        Ok((values, self.is_present.into_pyarray(py).into_any(), texts))
    }
}

type Parts<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>, Option<Vec<String>>);
pub(crate) type PyColumns<'py> = Vec<(String, Parts<'py>)>;

/// Columns in the order in which they were first named.
#[derive(Default)]
pub(crate) struct Table {
    columns: Vec<(String, Column)>,
    places: HashMap<String, usize>,
    /// Rows mostly name the same columns in the same order, which spares a look-up.
    next: usize,
}

impl Table {
    pub(crate) fn column(&mut self, name: &str) -> &mut Column {
        let expected = self.columns.get(self.next).filter(|own| own.0 == name).map(|_| self.next);
        let place = expected.or_else(|| self.places.get(name).copied()).unwrap_or_else(|| {
            self.places.insert(name.into(), self.columns.len());
            self.columns.push((name.into(), Column::default()));
            self.columns.len() - 1
        });
        self.next = place + 1;
        &mut self.columns[place].1
    }

    fn rows(&self) -> usize {
        self.columns.iter().map(|own| own.1.is_present.len()).max().unwrap_or(0)
    }

    pub(crate) fn into_python(self, py: Python<'_>) -> PyResult<PyColumns<'_>> {
        let rows = self.rows();
        self.columns.into_iter().map(|(name, own)| Ok((name, own.into_python(py, rows)?))).collect()
    }

    /// Spreads each nested map over columns such as `params_d`.
    fn set_fields(&mut self, row: usize, map: &Value) {
        for (key, value) in map.as_map().into_iter().flatten() {
            match (key.as_str().unwrap_or_default(), value) {
                ("horizons" | "terms", _) => {}
                // It only keeps the column's place; the frame's is made from `time_ns`.
                ("time", _) => self.column("time").set_integer(row, 0),
                (key, Value::Map(entries)) => {
                    for (name, own) in entries {
                        self.column(&format!("{key}_{}", name.as_str().unwrap_or_default()))
                            .set(row, own);
                    }
                }
                (key, _) => self.column(key).set(row, value),
            }
        }
    }
}

/// A row for each event; for a forecast, an outlook or a portfolio, each horizon and term.
#[derive(Default)]
pub(crate) struct EventTable {
    pub(crate) table: Table,
    rows: usize,
}

impl EventTable {
    pub(crate) fn add(&mut self, event: &Event) {
        let map = rmpv::ext::to_value(event).expect("an event is a plain map");
        let parts =
            ["horizons", "terms"].into_iter().filter_map(|key| map[key].as_array()).flatten();
        let mut parts = parts.peekable();
        let whole = parts.peek().is_none().then_some(&Value::Nil);
        for part in parts.chain(whole) {
            self.table.next = 0;
            self.table.set_fields(self.rows, &map);
            self.table.set_fields(self.rows, part);
            self.rows += 1;
        }
    }
}

/// Each as a dict.
pub(crate) fn event_list<'py>(py: Python<'py>, events: &[Event]) -> PyResult<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    for chunk in events.chunks(4096) {
        py.check_signals()?;
        chunk.iter().try_for_each(|event| list.append(pythonize(py, event)?))?;
    }
    Ok(list)
}
