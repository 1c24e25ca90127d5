//! A job's process group, which is killed when the job ends or when the server exits for any reason.

use std::io::{self, PipeWriter, Write};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::{Child, Command};

/// A script that reads a group ID and kills the group when stdin closes, which happens even if the server is killed.
const WATCHDOG: &str = r#"read -r group || exit; read -r _; kill -s KILL -- "-$group""#;

/// A process group whose processes are killed on drop.
pub(super) struct ProcessGroup {
    leader: Option<Pid>,
    /// The watchdog. It is declared before its pipe so that it is killed first, and never signals a reused group ID.
    _watchdog: Child,
    to_watchdog: PipeWriter,
}

impl ProcessGroup {
    pub(super) fn new() -> io::Result<Self> {
        let (from_server, to_watchdog) = io::pipe()?;
        let mut command = Command::new("/bin/sh");
        command.args(["-c", WATCHDOG]).env_clear().stdin(from_server).stdout(Stdio::null()).stderr(Stdio::null());
        // The watchdog gets its own group, so that signals to the server's group or the job's group do not reach it.
        let watchdog = command.process_group(0).kill_on_drop(true).spawn()?;
        Ok(Self { leader: None, _watchdog: watchdog, to_watchdog })
    }

    pub(super) fn spawn(&mut self, command: &mut Command) -> io::Result<Child> {
        let child = command.process_group(0).spawn()?;
        self.leader = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        if let Some(leader) = self.leader {
            self.to_watchdog.write_all(format!("{}\n", leader.as_raw_nonzero()).as_bytes())?;
        }
        Ok(child)
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        // An error only means that the group is already empty.
        let _ = self.leader.map(|leader| kill_process_group(leader, Signal::KILL));
    }
}
