//! Results for people: tables in a terminal, and self-contained pages of plots.

mod page;
mod plot;
mod table;

pub(crate) use page::Page;
pub(crate) use plot::{Axis, Mark, Plot};
pub(crate) use table::{Table, figure, p_value};
