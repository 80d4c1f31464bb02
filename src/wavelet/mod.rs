//! Wavelet transforms, in the conventions of Percival and Walden.
//!
//! Level 1 is the finest. Level `j` covers the frequencies from `2^-(j+1)` to `2^-j` cycles a
//! sample. The transforms are circular; coefficients that wrap around the ends of the series are
//! *boundary* coefficients, and every variance here leaves them out.
//!
//! ```
//! use wavevol::wavelet::{Wavelet, modwt};
//!
//! let series: Vec<f64> = (0..1000).map(|t| f64::from(t).sin()).collect();
//! let transform = modwt(&series, Wavelet::La8, 5)?;
//! // A period of about six samples belongs to level 2.
//! assert!(transform.variance(2) > transform.variance(1));
//! assert!(transform.variance(2) > transform.variance(3));
//! # Ok::<(), wavevol::wavelet::LevelsError>(())
//! ```

mod batch;
mod filter;
mod incremental;
mod packet;
mod streaming;
#[cfg(test)]
mod tests;
mod window;

pub(crate) use batch::modwt_variances;
pub use batch::{Decomposition, LevelsError, dwt, modwt};
pub use filter::Wavelet;
pub use incremental::IncrementalModwt;
pub(crate) use packet::{Node, Packet};
pub(crate) use streaming::StreamingModwt;
pub(crate) use window::{LevelVariance, SlidingEnergy};
