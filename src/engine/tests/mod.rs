//! The live engine in simulated time.

mod schedules;
mod simulation;
mod time;
