//! Benchmarks of the production pipeline on this machine.

mod client;
pub(crate) mod decoding;
pub(crate) mod design;
mod floor;
pub(crate) mod history;
mod inproc;
pub(crate) mod latency;
mod load;
pub(crate) mod portfolios;
mod tcp;
pub(crate) mod throughput;
pub(crate) mod timing;
mod warm;
