//! Checkpoints, the flag log and recordings on disk. `docs/formats.md` describes them.

#[cfg(feature = "cli")]
mod blocks;
#[cfg(feature = "cli")]
mod checkpoint;
#[cfg(feature = "cli")]
mod disk;
#[cfg(feature = "cli")]
mod flag_log;
mod folder;
mod frames;
#[cfg(feature = "cli")]
mod recorder;
mod recording;
mod snapshot;
#[cfg(test)]
mod tests;

#[cfg(feature = "cli")]
pub(crate) use checkpoint::Checkpoints;
#[cfg(feature = "cli")]
pub(crate) use flag_log::{Flag, FlagBody, FlagKey, FlagLog};
pub(crate) use frames::ReadError;
#[cfg(feature = "cli")]
pub(crate) use recorder::{Recorder, Retention};
pub(crate) use recording::Recording;
#[cfg(feature = "cli")]
pub(crate) use snapshot::write_checkpoint;
pub(crate) use snapshot::{SnapshotWriter, read_checkpoint};

/// What the frames of a checkpoint or a segment hold, as far as they can be read.
#[cfg(any(test, fuzzing))]
pub(crate) fn payloads(bytes: &[u8]) -> Vec<Vec<u8>> {
    let readers = [frames::Format::Checkpoint, frames::Format::Recording]
        .map(|format| frames::FrameReader::new(bytes, format));
    let each = |mut reader: frames::FrameReader<_>| {
        std::iter::from_fn(move || reader.next_frame().ok()??.payload().ok())
    };
    readers.into_iter().flatten().flat_map(each).collect()
}
