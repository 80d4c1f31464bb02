//! One symbol's state machine. It has no I/O, thread or clock: time is an argument.
//!
//! ```text
//! tick → clean → jump test → bar → daily pattern → MODWT window → model filters → blend → forecast
//! ```

mod bar;
mod burst;
mod candle_filter;
mod clean;
mod forecast;
mod grid;
mod host;
mod jump;
mod machine;
mod price_step;
mod seasonality;
mod silences;
mod standalone;
mod timestamp_filter;

pub(crate) use forecast::{Need, Refit, RefitHost};
pub(crate) use host::{Host, Inline, Sampling};
pub(crate) use machine::{Effect, HotState, Machine, RollState};
pub use standalone::Monitor;
pub(crate) use standalone::PendingInput;
pub(crate) use timestamp_filter::{Admission, Flush, FutureTimestampFilter, MAX_JUMP, Stamped};
