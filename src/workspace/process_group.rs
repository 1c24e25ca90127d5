//! A job's process group, which is killed when the job ends or when the server exits for any reason.

use std::io;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::AsyncReadExt;
use tokio::process::{Child, Command};

/// A script that kills its own process group when stdin closes, which happens even if the server is killed. It ignores
/// the signals that a job might send to the group, and prints a line when it is ready.
const WATCHDOG: &str = "trap '' HUP INT QUIT TERM USR1 USR2 ALRM PIPE; echo; read -r _; kill -s KILL 0";

/// A process group whose processes are killed on drop.
///
/// The watchdog leads the group and starts first, so a job is never running without it.
pub(super) struct ProcessGroup {
    id: Pid,
    /// The group's ID cannot be reused until this process is reaped, which happens only after it is dropped.
    _watchdog: Child,
}

impl ProcessGroup {
    pub(super) async fn new() -> io::Result<Self> {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", WATCHDOG]).env_clear().stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut watchdog = command.process_group(0).kill_on_drop(true).spawn()?;
        watchdog.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?.read_u8().await?;
        let id = watchdog.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)).ok_or(io::ErrorKind::NotFound)?;
        Ok(Self { id, _watchdog: watchdog })
    }

    pub(super) fn spawn(&self, command: &mut Command) -> io::Result<Child> {
        command.process_group(self.id.as_raw_nonzero().get()).spawn()
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        // An error only means that the group is already empty.
        let _ = kill_process_group(self.id, Signal::KILL);
    }
}
