//! How many symbols, files and bars this process has the memory and the descriptors for, and its cores.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use crate::engine::DEFAULT_MAX_SYMBOLS;

/// A warm monitor, its page of the dashboard, and room to spare.
const BYTES_PER_SYMBOL: u64 = 1 << 19;
/// Its buffers, and the window of a decompressor or the pages of a table.
const BYTES_PER_OPEN_FILE: u64 = 32 << 20;
/// The allocator sets 64 MiB of addresses aside for each thread, used or not.
const RESERVED_ADDRESSES: u64 = 10 * (64 << 20);
/// Descriptors that no client gets: for files, feeds and the runtimes.
const RESERVED: usize = 64;
const MAX_SENDERS: usize = 256;
const MAX_HANDSHAKES: usize = 256;

/// Those that this process may use. Finding out takes several system calls.
pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// The number after `key`. "max" and "unlimited" are none.
fn number_in(path: impl AsRef<Path>, key: &str) -> Option<u64> {
    read_to_string(path)
        .ok()?
        .lines()
        .find_map(|line| line.strip_prefix(key))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

/// The least of the machine's memory, the control groups' limits and the process's own, on Linux.
fn cap() -> Option<u64> {
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = Path::new("/sys/fs/cgroup")
        .join(groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default());
    let others = [
        number_in("/proc/meminfo", "MemTotal:").map(|kibibytes| kibibytes << 10),
        number_in("/proc/self/limits", "Max address space")
            .map(|bytes| bytes.saturating_sub(RESERVED_ADDRESSES).max(bytes / 8)),
        number_in("/proc/self/limits", "Max data size"),
        number_in("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
    ];
    own.ancestors()
        .map(|group| number_in(group.join("memory.max"), ""))
        .chain(others)
        .flatten()
        .min()
}

/// Refusing a symbol is better than being killed for it.
pub(crate) fn affordable_symbols(monitors_each: u64) -> usize {
    cap()
        .map_or(u64::MAX, |bytes| bytes / (BYTES_PER_SYMBOL * monitors_each))
        .clamp(1, DEFAULT_MAX_SYMBOLS as u64) as usize
}

pub(crate) fn affordable_open_files() -> usize {
    cap().map_or(1000, |bytes| bytes / BYTES_PER_OPEN_FILE).max(1) as usize
}

/// What portfolios may keep.
pub(crate) fn affordable_portfolios() -> u64 {
    cap().map_or(u64::MAX, |bytes| bytes / 2)
}

/// What a study of bars may keep. The monitors need the rest.
pub(crate) fn affordable_history() -> u64 {
    cap().map_or(u64::MAX, |bytes| bytes / 4 * 3)
}

/// How the limit on open files is shared out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ClientLimits {
    pub(crate) subscribers: usize,
    pub(crate) senders: usize,
    pub(crate) http: usize,
    pub(crate) handshakes: usize,
    /// They are read before the senders' share is needed.
    pub(crate) input_files: usize,
}

impl ClientLimits {
    pub(crate) fn get() -> Self {
        static OPEN_FILES: LazyLock<usize> = LazyLock::new(raise_open_files);
        let sixteenth = (OPEN_FILES.saturating_sub(RESERVED) / 16).max(1);
        Self {
            subscribers: 9 * sixteenth,
            senders: MAX_SENDERS.min(4 * sixteenth),
            input_files: 4 * sixteenth,
            http: 2 * sixteenth,
            handshakes: MAX_HANDSHAKES.min(sixteenth),
        }
    }
}

/// Raises the soft limit to the hard one, and returns it.
#[cfg(all(target_os = "linux", feature = "files"))]
fn raise_open_files() -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    // A refusal leaves the limit as it was.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    getrlimit(Resource::Nofile).current.map_or(usize::MAX, |count| count as usize)
}

#[cfg(not(all(target_os = "linux", feature = "files")))]
fn raise_open_files() -> usize {
    usize::MAX
}
