//! Catches signals, and names those that a running server or a backup handles.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::error::{Error, Result};

pub(super) fn catch(kind: SignalKind) -> Result<Signal> {
    signal(kind).map_err(|cause| Error::unavailable("Cannot install the signal handlers", cause))
}

pub(super) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    pub(super) fn install() -> Result<Self> {
        // Unless SIGXFSZ is caught, writing past a file size limit kills the process with no error message.
        drop(catch(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self {
            terminate: catch(SignalKind::terminate())?,
            interrupt: catch(SignalKind::interrupt())?,
            hangup: catch(SignalKind::hangup())?,
        })
    }

    /// Waits for SIGTERM or SIGINT, and ignores SIGHUP.
    pub(super) async fn stop_requested(&mut self) {
        while self.next_is_reload().await {}
    }

    /// Waits for the next signal. Returns true for SIGHUP (reload), and false for SIGTERM or SIGINT (stop).
    pub(super) async fn next_is_reload(&mut self) -> bool {
        tokio::select! {
            _ = self.terminate.recv() => false,
            _ = self.interrupt.recv() => false,
            _ = self.hangup.recv() => true,
        }
    }
}
