//! Ctrl-C and SIGTERM.

use std::io;

use tokio::sync::oneshot;

/// Completes at the first signal. A second one ends the process at once, in case the output is
/// blocked and the pipeline cannot drain.
pub(super) fn stop() -> io::Result<impl Future<Output = ()>> {
    // The pipeline's runtime blocks while it joins threads, so signals get one of their own.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let mut signals = runtime.block_on(async { Signals::watch() })?;
    let (sender, stopped) = oneshot::channel();
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        runtime.block_on(async {
            signals.next().await;
            // The run may already be over.
            let _ = sender.send(());
            signals.next().await;
        });
        tracing::error!("stopped by a second signal before all events were written");
        std::process::exit(1);
    })?;
    Ok(async { _ = stopped.await })
}

#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn watch() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn watch() -> io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next(&mut self) {
        self.0.recv().await;
    }
}
