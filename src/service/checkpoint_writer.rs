//! Writes a checkpoint now and then and at the end, on a thread of its own.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use crossbeam::channel::{Receiver, RecvTimeoutError};
use tokio::sync::watch;

use crate::market::Timestamp;
use crate::metrics::{Counter, Load, Metrics};
use crate::runtime::{Command, Consistency, Control, Delivered, PendingSnapshot, SnapshotRequest};
use crate::store::Checkpoints;

/// A live run's checkpoint waits no longer for the events before it to be delivered.
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_millis(100);

pub(super) struct CheckpointWriter {
    pub(super) folder: Checkpoints,
    pub(super) every: Duration,
    pub(super) is_live: bool,
    pub(super) began: Timestamp,
    pub(super) control: Control,
    pub(super) metrics: Arc<Metrics>,
    /// A checkpoint from the middle of a recovery would hide the rest of the recording.
    pub(super) has_recovered: watch::Receiver<bool>,
}

impl CheckpointWriter {
    /// A replay must stop at one row, and can wait for the disk. A live run can do neither.
    pub(super) fn request(&self, is_final: bool) -> SnapshotRequest {
        let is_fuzzy = self.is_live && !is_final;
        SnapshotRequest {
            consistency: if is_fuzzy { Consistency::Fuzzy } else { Consistency::Exact },
            writer: self.is_live.then(|| self.folder.probe.clone()),
        }
    }

    pub(super) fn run(mut self, last: &Receiver<PendingSnapshot>) -> anyhow::Result<()> {
        let mut pause = self.every;
        loop {
            let outcome = crossbeam::select! {
                recv(last) -> snapshot => snapshot.map_err(|_| RecvTimeoutError::Disconnected),
                recv(self.control.checkpoint_requests()) -> _ => Err(RecvTimeoutError::Timeout),
                default(pause) => Err(RecvTimeoutError::Timeout),
            };
            let has_recovered = *self.has_recovered.borrow();
            match (outcome, has_recovered) {
                (Err(RecvTimeoutError::Timeout), false) => {}
                (Err(RecvTimeoutError::Timeout), true) => {
                    let began = Instant::now();
                    // However long it took, the disk gets a rest.
                    pause = match self.write_periodic() {
                        true => self.every.saturating_sub(began.elapsed()).max(self.every / 4),
                        false => RETRY_AFTER,
                    };
                }
                (Ok(snapshot), true) => {
                    let saved = self.save(snapshot).and_then(|()| self.folder.mark_stopped());
                    let path = self.folder.path().display();
                    return saved
                        .with_context(|| format!("cannot write the last checkpoint to {path}"));
                }
                _ => return Ok(()),
            }
        }
    }

    /// False if the snapshot was given up, as when the settings changed meanwhile.
    fn write_periodic(&mut self) -> bool {
        let request = self.request(false);
        let Some(snapshot) = self.control.ask_blocking(|reply| Command::Snapshot(request, reply))
        else {
            return false;
        };
        match self.save(snapshot) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return false,
            saved => {
                self.metrics.add(Counter::Checkpoints, saved.is_ok().into());
                self.note(saved);
            }
        }
        true
    }

    /// A restart will not repeat the events before a checkpoint. So that waits for them, and where
    /// an outlet has stalled it notes how many a crash would lose.
    fn save(&mut self, mut snapshot: PendingSnapshot) -> io::Result<()> {
        // An earlier run's journal may reach past this position, with other entries.
        snapshot.contents.diverged = self.is_live.then_some(self.began);
        self.folder.save(&snapshot, |folder| {
            let asked = snapshot.sync.is_none().then(|| self.control.ask_blocking(Command::Sync));
            let wait = snapshot.sync.as_ref().or(asked.as_ref().and_then(Option::as_ref));
            let limit = if self.is_live { DELIVERY_TIMEOUT } else { Duration::MAX };
            let undelivered = match wait.ok_or(io::ErrorKind::Interrupted)?.wait(limit) {
                Delivered::Never => {
                    return Err(io::Error::other("the events before it were not all written"));
                }
                Delivered::All => 0,
                Delivered::NotYet => {
                    self.metrics.probes(Load::Events).iter().map(|probe| probe.depth()).sum()
                }
            };
            if self.is_live { folder.mark_running(undelivered) } else { Ok(()) }
        })
    }

    pub(super) fn note(&self, outcome: io::Result<()>) {
        self.metrics.add(Counter::StorageFailures, outcome.is_err().into());
        let describe = |error| {
            format!("cannot write a checkpoint to {}: {error}", self.folder.path().display())
        };
        self.metrics.report("the checkpoint", outcome.map_err(describe));
    }
}
