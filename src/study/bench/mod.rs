//! Benchmarks of the production pipeline on this machine.

pub(crate) mod decoding;
mod inproc;
pub(crate) mod latency;
mod load;
mod tcp;
pub(crate) mod throughput;
mod warm;
