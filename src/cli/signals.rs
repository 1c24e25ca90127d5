//! The signals that a running server or a backup heeds.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::error::{Error, Result};

pub(super) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    pub(super) fn catch() -> Result<Self> {
        Self::register().map_err(|cause| Error::unavailable("Cannot catch signals", cause))
    }

    fn register() -> std::io::Result<Self> {
        // Uncaught, a write past a file-size limit would kill the process without a word.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
        })
    }

    /// Waits for SIGTERM or SIGINT, and ignores SIGHUP.
    pub(super) async fn stop_requested(&mut self) {
        while self.asks_for_reload().await {}
    }

    /// Waits for the next one. Any other asks the server to stop.
    pub(super) async fn asks_for_reload(&mut self) -> bool {
        tokio::select! {
            _ = self.terminate.recv() => false,
            _ = self.interrupt.recv() => false,
            _ = self.hangup.recv() => true,
        }
    }
}
