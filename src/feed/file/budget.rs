//! What the files of one input share: a limit on how many are open, and one temporary file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex};

use crate::feed::progress::Progress;
use crate::lock::locked;

#[derive(Debug, Clone)]
pub(crate) struct Budget {
    pub(crate) progress: Progress,
    files: usize,
    max_open: usize,
    /// Each permit is a weak reference to it.
    open: Arc<()>,
    temporary: Arc<Mutex<Option<File>>>,
}

/// For one file.
impl Default for Budget {
    fn default() -> Self {
        Self::new(1, 1)
    }
}

impl Budget {
    pub(crate) fn new(files: usize, max_open: usize) -> Self {
        let (progress, open, temporary) = Default::default();
        Self { progress, files: files.max(1), max_open, open, temporary }
    }

    pub(super) fn files(&self) -> usize {
        self.files
    }

    /// Leave to keep a file open, until it is dropped.
    pub(super) fn permit(&self) -> Option<impl Send + use<>> {
        (Arc::weak_count(&self.open) < self.max_open).then(|| Arc::downgrade(&self.open))
    }

    /// Returns where the bytes begin.
    pub(super) fn append(&self, bytes: &[u8]) -> io::Result<u64> {
        let mut slot = locked(&self.temporary);
        let file = match &mut *slot {
            Some(file) => file,
            None => slot.insert(tempfile::tempfile()?),
        };
        let offset = file.seek(SeekFrom::End(0))?;
        file.write_all(bytes).map(|()| offset)
    }

    pub(super) fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let mut slot = locked(&self.temporary);
        let file = slot.as_mut().ok_or(io::ErrorKind::UnexpectedEof)?;
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(bytes)
    }
}
