//! Where a file's rows are: on disk, in a zip archive, on standard input, or in memory.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, ensure};
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::names::{DATA_ENDINGS, looks_like_data};
use super::naming;
use super::table::Table;
use super::unwrap::{self, Content};
use super::zip::Member;
use crate::feed::decode::{Options, date_in_name};
use crate::feed::progress::Progress;

const MAX_DEPTH: usize = 8;

#[derive(Debug, Clone)]
pub(crate) struct Origin {
    path: PathBuf,
    member: Option<Member>,
    table: Option<(SchemaRef, Arc<[RecordBatch]>)>,
    /// Found in a folder or among others in an archive, where each file is a piece of a series.
    pub(super) is_piece: bool,
    /// One of several that were named together.
    pub(crate) has_company: bool,
}

impl Origin {
    pub(crate) fn of(path: &Path) -> Self {
        Self { path: path.into(), member: None, table: None, is_piece: false, has_company: false }
    }

    pub(crate) fn in_memory(schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        Self { table: Some((schema, batches.into())), ..Self::of(Path::new("frame")) }
    }

    /// Whether it may hold several files.
    pub(crate) fn is_collection(&self) -> bool {
        let is_archive = self.path.extension().is_some_and(|ending| ending == "zip");
        self.table.is_none() && (self.path.is_dir() || is_archive)
    }

    /// The file itself, or the data files within a folder or an archive, by name.
    pub(crate) fn expand(path: &Path) -> anyhow::Result<Vec<Self>> {
        let mut found = Vec::new();
        Self::of(path)
            .expand_into(&mut found, 0)
            .with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            !found.is_empty(),
            "{} holds no file that ends in one of: {}",
            path.display(),
            DATA_ENDINGS.join(", ")
        );
        Ok(found)
    }

    fn expand_into(self, found: &mut Vec<Self>, depth: usize) -> io::Result<()> {
        if self.path.is_dir() {
            let mut paths = std::fs::read_dir(&self.path)?
                .map(|entry| Ok(entry?.path()))
                .collect::<io::Result<Vec<_>>>()?;
            paths.sort();
            for path in paths.into_iter().filter(|_| depth < MAX_DEPTH) {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                if looks_like_data(&name) || (path.is_dir() && !name.starts_with('.')) {
                    Self { is_piece: true, has_company: true, ..Self::of(&path) }
                        .expand_into(found, depth + 1)?;
                }
            }
        } else if self.is_repeatable() && self.begins_with(unwrap::ZIP)? {
            let members = Member::list(&File::open(&self.path)?)?;
            let is_piece = self.is_piece || members.len() > 1;
            found.extend(members.into_iter().map(|member| Self {
                member: Some(member),
                is_piece,
                ..self.clone()
            }));
        } else {
            found.push(self);
        }
        Ok(())
    }

    fn begins_with(&self, magic: &[u8]) -> io::Result<bool> {
        let mut start = Vec::new();
        File::open(&self.path)?.take(magic.len() as u64).read_to_end(&mut start)?;
        Ok(start == magic)
    }

    fn is_stdin(&self) -> bool {
        self.path == Path::new("-")
    }

    /// Whether it can be read more than once, as a pipe cannot.
    pub(crate) fn is_repeatable(&self) -> bool {
        self.table.is_some() || (!self.is_stdin() && self.path.is_file())
    }

    /// As stored; none for a pipe.
    pub(crate) fn size(&self) -> Option<u64> {
        match &self.member {
            _ if self.table.is_some() => Some(0),
            Some(member) => Some(member.stored_size),
            None => {
                self.path.metadata().ok().filter(|_| self.is_repeatable()).map(|found| found.len())
            }
        }
    }

    /// What messages call it.
    pub(crate) fn name(&self) -> String {
        match &self.member {
            _ if self.is_stdin() => "standard input".into(),
            _ if self.table.is_some() => "the frame".into(),
            Some(member) => format!("{} in {}", member.name.escape_debug(), self.path.display()),
            None => self.path.display().to_string(),
        }
    }

    pub(crate) fn open(&self, options: &Options, progress: &Progress) -> anyhow::Result<Content> {
        let open = || {
            if let Some((schema, batches)) = self.table.clone() {
                return Table::in_memory(schema, batches).map(Content::Table);
            } else if self.is_stdin() {
                return unwrap::content(progress.counting(io::stdin()), None, options.encoding);
            }
            let file = File::open(&self.path)?;
            let (bytes, seekable) = match &self.member {
                Some(member) => (member.open(file, progress)?, None),
                None => {
                    let seekable = self.is_repeatable().then(|| file.try_clone()).transpose()?;
                    (progress.counting(file), seekable)
                }
            };
            unwrap::content(bytes, seekable, options.encoding)
        };
        open().with_context(|| format!("cannot read {}", self.name()))
    }

    /// The file's own name. An archive of one file is known by the archive's.
    pub(super) fn file_name(&self) -> String {
        match (&self.member, self.path.file_name()) {
            (Some(member), _) if self.is_piece => {
                member.name.rsplit('/').next().unwrap_or_default().into()
            }
            (_, Some(name)) if !self.is_stdin() => name.to_string_lossy().into(),
            _ => "stdin".into(),
        }
    }

    /// The folders that it lies in, the nearest first: those within its archive, and those on disk.
    pub(super) fn folders(&self) -> [Vec<String>; 2] {
        let within = self.member.iter().flat_map(|member| member.name.rsplit('/').skip(1));
        let path =
            self.path.parent().and_then(|parent| Path::new(".").join(parent).canonicalize().ok());
        let path = path.unwrap_or_default();
        let on_disk = path.iter().rev().map(|name| name.to_string_lossy().into());
        [within.map(Into::into).collect(), on_disk.collect()]
    }

    /// Fills in the symbol and the date from the file's path, where the options have none.
    pub(super) fn complete(&self, options: &Options) -> Options {
        let date = options
            .date
            .or_else(|| date_in_name(&self.file_name()))
            .or_else(|| date_in_name(&self.member.as_ref()?.name))
            .or_else(|| self.table.is_none().then(|| naming::partition_date(self))?);
        let file_symbol =
            options.file_symbol.clone().or_else(|| Some(naming::default_symbol(self)));
        Options { file_symbol, date, is_pipe: !self.is_repeatable(), ..options.clone() }
    }
}
