//! Where a file's bytes are: on disk, in a zip archive, or on standard input.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::bytes::Progress;
use super::names::{DATA_ENDINGS, looks_like_data};
use super::unwrap::{self, Content};
use super::zip::Member;
use crate::feed::decode::{Options, date_in_name};
use crate::market::Symbol;

const MAX_DEPTH: usize = 8;
/// Words in a vendor's file name that say what the file holds, not of which symbol.
const DESCRIPTIONS: [&str; 12] = [
    "dat",
    "ascii",
    "mt",
    "histdata",
    "com",
    "t",
    "trade",
    "trades",
    "aggtrades",
    "quote",
    "quotes",
    "klines",
];

#[derive(Debug, Clone)]
pub(crate) struct Origin {
    path: PathBuf,
    member: Option<Member>,
    /// Found in a folder or among others in an archive, where each file is a piece of a series.
    is_piece: bool,
}

impl Origin {
    pub(crate) fn of(path: &Path) -> Self {
        Self { path: path.into(), member: None, is_piece: false }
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
                    Self { path, member: None, is_piece: true }.expand_into(found, depth + 1)?;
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
        !self.is_stdin() && self.path.is_file()
    }

    /// As stored; none for a pipe.
    pub(crate) fn size(&self) -> Option<u64> {
        match &self.member {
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
            Some(member) => format!("{} in {}", member.name.escape_debug(), self.path.display()),
            None => self.path.display().to_string(),
        }
    }

    pub(crate) fn open(&self, options: &Options, progress: &Progress) -> anyhow::Result<Content> {
        let open = || {
            if self.is_stdin() {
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

    /// Fills in the symbol and the date from the file's name, where the options have none.
    pub(super) fn complete(&self, options: &Options) -> Options {
        let file_name = self
            .path
            .file_name()
            .filter(|_| !self.is_stdin())
            .unwrap_or("stdin".as_ref())
            .to_string_lossy();
        let name = match &self.member {
            Some(member) if self.is_piece => member.name.rsplit('/').next().unwrap_or_default(),
            _ => &file_name,
        };
        let stem = name.split('.').next().unwrap_or_default();
        let folder = || {
            Some(
                self.path
                    .canonicalize()
                    .ok()?
                    .parent()?
                    .file_name()?
                    .to_string_lossy()
                    .into_owned(),
            )
        };
        let symbol =
            if self.is_piece { series_name(stem).or_else(folder) } else { Some(stem.into()) };
        let symbol =
            symbol.and_then(|name| Symbol::new(&name).ok()).or_else(|| Symbol::new("unnamed").ok());
        let date = options
            .date
            .or_else(|| date_in_name(name))
            .or_else(|| date_in_name(&self.member.as_ref()?.name));
        let file_symbol = options.file_symbol.clone().or(symbol);
        Options { file_symbol, date, is_pipe: !self.is_repeatable(), ..options.clone() }
    }
}

/// A name without its dates, intervals and descriptions, so that a symbol's files join up.
fn series_name(stem: &str) -> Option<String> {
    let is_aside = |word: &&str| {
        let word = word.trim_end_matches(['-', '_']).to_lowercase();
        let counted =
            word.trim_start_matches(['m', 'h', 'd']).trim_end_matches(['s', 'm', 'h', 'd']);
        let unit_letters = word.len() - counted.len();
        DESCRIPTIONS.contains(&&*word)
            || (!counted.is_empty()
                && unit_letters <= 1
                && counted.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let words =
        stem.split_inclusive(['-', '_']).skip_while(is_aside).take_while(|word| !is_aside(word));
    Some(words.collect::<String>().trim_end_matches(['-', '_']).to_owned())
        .filter(|name| !name.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pieces_of_a_series_share_a_name() {
        for (stem, name) in [
            ("BTCUSDT-1m-2020-01-01", Some("BTCUSDT")),
            ("BTC-USD-trades-2020-01", Some("BTC-USD")),
            ("DAT_ASCII_EURUSD_M1_201701", Some("EURUSD")),
            ("AAPL_2012-06-21_34200000_37800000_message_50", Some("AAPL")),
            ("20131009_spy_Trade_Tick", Some("spy")),
            ("2024-01-31", None),
        ] {
            assert_eq!(series_name(stem).as_deref(), name);
        }
    }
}
