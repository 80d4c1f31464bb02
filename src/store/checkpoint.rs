//! The folder given with `--state`: the latest checkpoint, and the one before.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use super::folder::Folder;
use super::frames::ReadError;
use super::snapshot::{read_checkpoint, write_checkpoint};
use crate::pipeline::{PendingSnapshot, Snapshot};

const LATEST: &str = "checkpoint";
const PREVIOUS: &str = "checkpoint.previous";
const PARTIAL: &str = "checkpoint.partial";
/// Exists while a monitor may have published events that no checkpoint holds.
const RUNNING: &str = "running";

#[derive(Debug)]
pub(crate) struct Checkpoints {
    folder: Folder,
    /// If not, the latest must not take the place of the previous.
    latest_is_sound: bool,
}

impl Checkpoints {
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        Ok(Self { folder: Folder::claim(path, "state")?, latest_is_sound: false })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.folder.path
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path.join(name)
    }

    /// The newest sound checkpoint; none in a new folder. Changes no file.
    pub(crate) fn load(&mut self, tail_index: bool) -> anyhow::Result<Option<Snapshot>> {
        let mut problems = Vec::new();
        for name in [LATEST, PREVIOUS] {
            let path = self.file(name);
            let failed = || format!("cannot read {}", path.display());
            let file = match File::open(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                file => file.with_context(failed)?,
            };
            match read_checkpoint(BufReader::new(file), Some(tail_index)) {
                Ok(snapshot) => {
                    problems.iter().for_each(|problem| {
                        tracing::error!("{problem}; falling back to the previous checkpoint")
                    });
                    self.latest_is_sound = name == LATEST;
                    return Ok(Some(snapshot));
                }
                Err(error @ ReadError::Newer(_)) => return Err(error).with_context(failed),
                Err(error) => problems.push(format!("{}: {error}", failed())),
            }
        }
        if !problems.is_empty() {
            bail!("{}; move the folder aside to start afresh", problems.join("; "));
        }
        Ok(None)
    }

    /// Whether events may have been published that the checkpoint which was loaded does not hold.
    pub(crate) fn has_lost_events(&self) -> bool {
        self.file(RUNNING).exists() || (!self.latest_is_sound && self.file(PREVIOUS).exists())
    }

    pub(crate) fn mark_running(&self, is_running: bool) -> io::Result<()> {
        match (is_running, self.file(RUNNING)) {
            (true, marker) => File::create(marker).map(drop)?,
            (false, marker) if marker.exists() => fs::remove_file(marker)?,
            (false, _) => {}
        }
        self.folder.sync()
    }

    /// At every moment, one of the two names holds a whole checkpoint.
    pub(crate) fn save(&mut self, snapshot: &PendingSnapshot) -> io::Result<()> {
        let partial = self.file(PARTIAL);
        let write = || {
            let mut file = BufWriter::new(File::create(&partial)?);
            write_checkpoint(snapshot, &mut file)?;
            file.into_inner()?.sync_all()?;
            snapshot
                .is_published()
                .then_some(())
                .ok_or_else(|| io::Error::other("the events before it were not all written"))
        };
        // On a full disk, the space is better freed.
        write().inspect_err(|_| drop(fs::remove_file(&partial)))?;
        if std::mem::take(&mut self.latest_is_sound) && self.file(LATEST).exists() {
            fs::rename(self.file(LATEST), self.file(PREVIOUS))?;
        }
        fs::rename(&partial, self.file(LATEST))?;
        self.latest_is_sound = true;
        self.folder.sync()
    }
}
