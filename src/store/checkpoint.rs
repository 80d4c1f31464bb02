//! The folder given with `--state`: the latest checkpoint, the one before, and those kept aside.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};

use super::disk::ProbedFile;
use super::flag_log;
use super::folder::Folder;
use super::frames::ReadError;
use super::snapshot::{read_checkpoint, write_checkpoint};
use crate::engine::{Contents, Snapshot};
use crate::metrics::{Load, Metrics, Probe};
use crate::runtime::PendingSnapshot;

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
    /// Of the newest sound checkpoint.
    contents: Option<Contents>,
    pub(crate) probe: Arc<Probe>,
}

impl Checkpoints {
    pub(crate) fn open(path: &Path, metrics: &Metrics) -> anyhow::Result<Self> {
        let probe = metrics.probe("the checkpoint's disk", "checkpoints", Load::Snapshots);
        Ok(Self {
            folder: Folder::claim(path, "state")?,
            latest_is_sound: false,
            contents: None,
            probe,
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.folder.path
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path.join(name)
    }

    /// The newest sound checkpoint; none in a new folder. Changes no file.
    pub(crate) fn load(&mut self) -> anyhow::Result<Option<Snapshot>> {
        let Some((name, snapshot)) = Self::newest(self.path())? else { return Ok(None) };
        self.latest_is_sound = name == LATEST;
        self.contents = Some(snapshot.contents.clone());
        Ok(Some(snapshot))
    }

    /// The same with its file's name, even while a monitor has the folder.
    pub(crate) fn newest(folder: &Path) -> anyhow::Result<Option<(&'static str, Snapshot)>> {
        let mut problems = Vec::new();
        for name in [LATEST, PREVIOUS] {
            let path = folder.join(name);
            let failed = || format!("cannot read {}", path.display());
            let file = match File::open(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                file => file.with_context(failed)?,
            };
            match read_checkpoint(BufReader::new(file)) {
                Ok(snapshot) => {
                    problems.iter().for_each(|problem| {
                        tracing::error!("{problem}; falling back to the previous checkpoint")
                    });
                    return Ok(Some((name, snapshot)));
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

    /// How many events were still queued for outlets when the last run last wrote a checkpoint.
    pub(crate) fn undelivered_events(&self) -> u64 {
        fs::read_to_string(self.file(RUNNING)).map_or(0, |text| text.parse().unwrap_or(0))
    }

    pub(crate) fn mark_running(&self, undelivered_events: u64) -> io::Result<()> {
        let text = if undelivered_events > 0 { undelivered_events.to_string() } else { "".into() };
        self.probe.time(|| fs::write(self.file(RUNNING), text).and_then(|()| self.folder.sync()))
    }

    pub(crate) fn mark_stopped(&self) -> io::Result<()> {
        let marker = self.file(RUNNING);
        self.probe.time(|| {
            if marker.exists() {
                fs::remove_file(marker)?;
            }
            self.folder.sync()
        })
    }

    /// Gives the newest sound checkpoint a second name, which is never deleted.
    pub(crate) fn keep_aside(&self) -> io::Result<()> {
        let Some(contents) = &self.contents else { return Ok(()) };
        let time = contents
            .diverged
            .unwrap_or(contents.taken)
            .max(contents.taken)
            .to_jiff()
            .strftime("%Y%m%dT%H%M%S%.3fZ");
        let aside = self.file(&format!("{LATEST}.kept-{time}"));
        let newest = self.file(if self.latest_is_sound { LATEST } else { PREVIOUS });
        if newest.exists() && !aside.exists() {
            // Some file systems have no links.
            fs::hard_link(&newest, &aside).or_else(|_| fs::copy(&newest, &aside).map(drop))?;
            tracing::info!("kept the earlier checkpoint as {}", aside.display());
        }
        Ok(())
    }

    /// At every moment, one of the two names holds a whole checkpoint. The new one takes its place
    /// only if `approve` agrees, once it is on disk.
    pub(crate) fn save(
        &mut self,
        snapshot: &PendingSnapshot,
        approve: impl FnOnce(&Self) -> io::Result<()>,
    ) -> io::Result<()> {
        let partial = self.file(PARTIAL);
        let write = || {
            let mut file = BufWriter::new(ProbedFile::create(&partial, &self.probe)?);
            write_checkpoint(snapshot, &mut file)?;
            file.into_inner()?.sync()?;
            approve(self)
        };
        // On a full disk, the space is better freed.
        write().inspect_err(|_| drop(self.probe.time(|| fs::remove_file(&partial))))?;
        self.probe.clone().time(|| {
            if self
                .contents
                .as_ref()
                .is_some_and(|earlier| earlier.is_altered_by(&snapshot.contents))
            {
                self.keep_aside()?;
            }
            if std::mem::take(&mut self.latest_is_sound) && self.file(LATEST).exists() {
                fs::rename(self.file(LATEST), self.file(PREVIOUS))?;
            }
            fs::rename(&partial, self.file(LATEST))?;
            self.latest_is_sound = true;
            let previous = self.contents.replace(snapshot.contents.clone());
            self.folder.sync()?;
            previous.map_or(Ok(()), |previous| flag_log::prune(self.path(), previous.taken))
        })
    }
}
