//! The library's error, and the causes that decide its kind.

use std::{fmt, io};

/// What went wrong, in terms that a caller can act on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option is out of range, or does not fit the others.
    Options,
    /// The input cannot be understood, or does not suit the work.
    Input,
    /// The returns are too few or too regular for the model.
    Estimation,
    /// Saved state is damaged, or of a later release.
    State,
    /// The system refused to read or write. See [`Error::io_kind`].
    Io,
    /// The feeds could not start, or have all failed.
    Feed,
    /// A [`Cancellation`](crate::Cancellation) ended the work.
    Cancelled,
}

/// A failure of the library. It displays with all of its causes, on one line.
pub struct Error {
    kind: ErrorKind,
    cause: anyhow::Error,
}

/// A mistake in the options themselves. The command exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub(crate) String);

/// Gives a cause its kind, and leaves its message as it is.
#[derive(Debug)]
struct Classified(ErrorKind, anyhow::Error);

impl fmt::Display for Classified {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.1.fmt(f)
    }
}

impl std::error::Error for Classified {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.1.source()
    }
}

fn system_error(cause: &anyhow::Error) -> Option<&io::Error> {
    let errors = cause.chain().filter_map(|own| own.downcast_ref::<io::Error>());
    { errors }.find(|own| own.raw_os_error().is_some())
}

impl ErrorKind {
    /// Marks a cause as of this kind, unless it has one.
    pub(crate) fn mark(self, cause: impl Into<anyhow::Error>) -> anyhow::Error {
        let cause = cause.into();
        if Self::of(&cause).is_some() { cause } else { Classified(self, cause).into() }
    }

    fn of(cause: &anyhow::Error) -> Option<Self> {
        let marked = cause.downcast_ref::<Classified>().map(|own| own.0);
        marked
            .or(cause.is::<Usage>().then_some(Self::Options))
            .or(system_error(cause).map(|_| Self::Io))
    }
}

impl Error {
    /// Whatever is not marked is the input's fault.
    pub(crate) fn of(cause: impl Into<anyhow::Error>) -> Self {
        let cause = cause.into();
        cause.downcast().unwrap_or_else(|cause| Self {
            kind: ErrorKind::of(&cause).unwrap_or(ErrorKind::Input),
            cause,
        })
    }

    /// With options named as flags.
    pub(crate) fn into_cause(self) -> anyhow::Error {
        self.cause
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The system's reason, if the kind is [`ErrorKind::Io`].
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        system_error(&self.cause).map(io::Error::kind)
    }
}

/// Turns each flag, such as `--market-tz`, into the option's name in code.
fn without_flags(message: &str) -> String {
    let renamed = |word: &str| {
        let (before, flag) = word.split_once("--")?;
        let length = flag.find(|c: char| !c.is_ascii_alphanumeric() && c != '-');
        let (name, after) = flag.split_at(length.unwrap_or(flag.len()));
        (["", "(", "'"].contains(&before) && name.starts_with(|c: char| c.is_ascii_lowercase()))
            .then(|| format!("{before}{}{after}", name.replace('-', "_")))
    };
    let words = message.split(' ').map(|word| renamed(word).unwrap_or_else(|| word.into()));
    words.collect::<Vec<_>>().join(" ")
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&without_flags(&format!("{:#}", self.cause)))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl std::error::Error for Error {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_are_renamed_and_other_dashes_stay() {
        assert_eq!(
            without_flags(r#"a--b.csv: "--x" is bad -- set --market-tz, or (--bar) '--to'"#),
            r#"a--b.csv: "--x" is bad -- set market_tz, or (bar) 'to'"#
        );
    }

    #[test]
    fn the_first_kind_holds_under_any_context() {
        let absent = anyhow::Error::new(io::Error::from_raw_os_error(2)).context("a.csv");
        let error = Error::of(ErrorKind::State.mark(absent));
        assert_eq!((error.kind(), error.io_kind()), (ErrorKind::Io, Some(io::ErrorKind::NotFound)));
        let inner = ErrorKind::Estimation.mark(anyhow::anyhow!("few").context("inner"));
        let error = Error::of(ErrorKind::State.mark(inner.context("outer")));
        assert_eq!(
            (error.kind(), &*error.to_string()),
            (ErrorKind::Estimation, "outer: inner: few")
        );
    }
}
