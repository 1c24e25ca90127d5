//! A job's processes, which end with the job, and with the server however it dies.

use std::io::{self, PipeWriter, Write};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::{Child, Command};

/// Learns the group, and kills it when the pipe closes. The kernel closes that even for a server that is killed.
const WATCHDOG: &str = r#"read -r group || exit; read -r _; kill -s KILL -- "-$group""#;

/// Kills its processes when dropped.
pub(super) struct Group {
    leader: Option<Pid>,
    /// Killed before its pipe closes, so that it never signals an id that has been given out again.
    _watchdog: Child,
    to_watchdog: PipeWriter,
}

impl Group {
    pub(super) fn new() -> io::Result<Self> {
        let (from_server, to_watchdog) = io::pipe()?;
        let mut command = Command::new("/bin/sh");
        command.args(["-c", WATCHDOG]).env_clear().stdin(from_server).stdout(Stdio::null()).stderr(Stdio::null());
        // In a group of its own, out of reach of what is sent to the server's or the job's.
        let watchdog = command.process_group(0).kill_on_drop(true).spawn()?;
        Ok(Self { leader: None, _watchdog: watchdog, to_watchdog })
    }

    /// Starts the group's leader.
    pub(super) fn spawn(&mut self, command: &mut Command) -> io::Result<Child> {
        let child = command.process_group(0).spawn()?;
        self.leader = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        if let Some(leader) = self.leader {
            self.to_watchdog.write_all(format!("{}\n", leader.as_raw_nonzero()).as_bytes())?;
        }
        Ok(child)
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // An error only says that the group is already empty.
        let _ = self.leader.map(|leader| kill_process_group(leader, Signal::KILL));
    }
}
