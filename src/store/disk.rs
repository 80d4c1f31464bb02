//! File operations that a probe watches, so that a hung disk shows.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use crate::metrics::Probe;

/// So much is synced at a time, so that no sync of a healthy disk looks like a stall.
const SYNC_BYTES: usize = 32 << 20;

pub(super) struct ProbedFile {
    file: File,
    probe: Arc<Probe>,
    unsynced: usize,
}

impl ProbedFile {
    pub(super) fn create(path: &Path, probe: &Arc<Probe>) -> io::Result<Self> {
        Ok(Self { file: probe.time(|| File::create(path))?, probe: probe.clone(), unsynced: 0 })
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        self.unsynced = 0;
        self.probe.time(|| self.file.sync_data())
    }
}

impl Write for ProbedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.unsynced >= SYNC_BYTES {
            self.sync()?;
        }
        self.probe.time(|| self.file.write(bytes)).inspect(|count| self.unsynced += count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
