//! The engine as a library: driven by its caller, by a source, or by a stream.

mod checkpoint;
mod engine;
#[cfg(feature = "feeds")]
mod feeds;
#[cfg(feature = "stream")]
mod stream;

pub use engine::Engine;
#[cfg(feature = "feeds")]
pub use feeds::Feeds;
#[cfg(feature = "stream")]
pub use stream::EventStream;
