//! A folder that one process has to itself.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

#[derive(Debug)]
pub(super) struct Folder {
    pub(super) path: PathBuf,
    /// The system lets go of it when the process ends, however that happens.
    _lock: File,
}

impl Folder {
    /// `purpose` names the lock, so that one folder can hold both a state and a recording.
    pub(super) fn claim(path: &Path, purpose: &str) -> anyhow::Result<Self> {
        let failed = || format!("cannot use {} for the {purpose}", path.display());
        std::fs::create_dir_all(path).with_context(failed)?;
        let lock = File::options()
            .create(true)
            .append(true)
            .open(path.join(format!("{purpose}.lock")))
            .with_context(failed)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _lock: lock }),
            Err(TryLockError::WouldBlock) => bail!("{}: another wavevol is using it", failed()),
            Err(TryLockError::Error(error)) => Err(error).with_context(failed),
        }
    }

    /// Makes the folder's list of names durable.
    pub(super) fn sync(&self) -> io::Result<()> {
        if cfg!(unix) { File::open(&self.path)?.sync_all() } else { Ok(()) }
    }
}

/// The files with this ending whose names begin with a number, in its order.
pub(super) fn numbered_files(folder: &Path, ending: &str) -> io::Result<Vec<(u64, PathBuf)>> {
    let numbered = |path: PathBuf| {
        let name = path.file_name()?.to_str()?.strip_suffix(ending)?;
        Some((name.split(['-', '.']).next()?.parse().ok()?, path))
    };
    let mut found: Vec<_> =
        std::fs::read_dir(folder)?.filter_map(|entry| numbered(entry.ok()?.path())).collect();
    found.sort();
    Ok(found)
}
