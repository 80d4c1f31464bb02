//! Ctrl-C, SIGTERM and SIGHUP. They belong to the process, so one thread watches them for all.

use std::io;
use std::time::Duration;

use tokio::sync::watch;

/// The process ends this long after a stop, whatever holds it up. The shipped unit allows 120 s.
const STOP_LIMIT: Duration = Duration::from_secs(100);

/// A view of the signals that have come.
#[derive(Debug, Clone)]
pub(crate) struct Signals {
    stops: watch::Receiver<bool>,
    hangups: watch::Receiver<()>,
}

impl Signals {
    /// A second stop ends the process at once.
    pub(crate) fn watch(catches_hangup: bool) -> io::Result<Self> {
        // A pipeline's runtime blocks while it joins threads, so signals get one of their own.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let mut system = runtime.block_on(async { System::watch(catches_hangup) })?;
        let (stop, stops) = watch::channel(false);
        let (hangup, hangups) = watch::channel(());
        std::thread::Builder::new().name("signals".into()).spawn(move || {
            runtime.block_on(async {
                while !system.next_is_stop().await {
                    hangup.send_replace(());
                }
                crate::log::start_queue();
                stop.send_replace(true);
                let second = async { while !system.next_is_stop().await {} };
                crate::log::abort(match tokio::time::timeout(STOP_LIMIT, second).await {
                    Ok(()) => "stopped by a second signal before all events were written",
                    Err(_) => "gave up an orderly stop, which took too long",
                })
            })
        })?;
        Ok(Self { stops, hangups })
    }

    /// For a program whose signals are not ours to catch.
    pub(crate) fn of(stops: watch::Receiver<bool>) -> Self {
        Self { stops, hangups: watch::channel(()).1 }
    }

    pub(crate) fn stopped(&self) -> impl Future<Output = ()> + Send + use<> {
        let mut stops = self.stops.clone();
        async move { _ = stops.wait_for(|&stopped| stopped).await }
    }

    pub(crate) fn has_stopped(&self) -> bool {
        *self.stops.borrow()
    }

    pub(super) async fn hangup(&mut self) {
        // The sender lives as long as the process.
        let _ = self.hangups.changed().await;
    }
}

#[cfg(unix)]
const SIGXFSZ: i32 = 25;

#[cfg(unix)]
struct System([tokio::signal::unix::Signal; 2], Option<tokio::signal::unix::Signal>);

#[cfg(unix)]
impl System {
    fn watch(catches_hangup: bool) -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        let hangup = catches_hangup.then(|| signal(SignalKind::hangup())).transpose()?;
        // A limit on the size of files must fail a write, as a full disk does, and not kill us.
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?], hangup))
    }

    async fn next_is_stop(&mut self) -> bool {
        let Self([interrupt, terminate], hangup) = self;
        tokio::select! {
            _ = interrupt.recv() => true,
            _ = terminate.recv() => true,
            Some(()) = async { hangup.as_mut()?.recv().await } => false,
        }
    }
}

#[cfg(windows)]
struct System(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl System {
    fn watch(_: bool) -> io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next_is_stop(&mut self) -> bool {
        self.0.recv().await;
        true
    }
}
