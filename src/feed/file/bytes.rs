//! Byte streams, as every container and format hands them on.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) type Bytes = Box<dyn Read + Send>;

/// Counts the bytes read from files, as they are stored.
#[derive(Debug, Clone, Default)]
pub(crate) struct Progress(Arc<AtomicU64>);

impl Progress {
    pub(crate) fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub(super) fn counting(&self, bytes: impl Read + Send + 'static) -> Bytes {
        Box::new(Counted(bytes, self.clone()))
    }
}

struct Counted<R>(R, Progress);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&count| _ = self.1.0.fetch_add(count as u64, Ordering::Relaxed))
    }
}

/// Text that is made a piece at a time by a function, which returns false once there is no more.
pub(super) struct Rendered<F>(pub(super) F, pub(super) Cursor<Vec<u8>>);

impl<F: FnMut(&mut Vec<u8>) -> io::Result<bool>> Read for Rendered<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(render, text) = self;
        if text.position() == text.get_ref().len() as u64 {
            text.set_position(0);
            text.get_mut().clear();
            while text.get_ref().len() < buffer.len() && render(text.get_mut())? {}
        }
        text.read(buffer)
    }
}
