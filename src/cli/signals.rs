//! The signals that a running server or a backup handles.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::error::{Error, Result};

pub(super) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    pub(super) fn install() -> Result<Self> {
        Self::register().map_err(|cause| Error::unavailable("Cannot catch signals", cause))
    }

    fn register() -> std::io::Result<Self> {
        // Unless SIGXFSZ is caught, writing past a file size limit kills the process with no error message.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
        })
    }

    /// Waits for SIGTERM or SIGINT, and ignores SIGHUP.
    pub(super) async fn stop_requested(&mut self) {
        while self.reload_requested().await {}
    }

    /// Waits for the next signal. Returns true for SIGHUP (reload), and false for SIGTERM or SIGINT (stop).
    pub(super) async fn reload_requested(&mut self) -> bool {
        tokio::select! {
            _ = self.terminate.recv() => false,
            _ = self.interrupt.recv() => false,
            _ = self.hangup.recv() => true,
        }
    }
}
