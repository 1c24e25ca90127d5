//! A shell that keeps its variables between commands, and records what they print.

use std::fs;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;

pub(super) struct Terminal {
    shell: Child,
    /// Holds the files `commands`, `output` and `status` of the latest commands.
    files: TempDir,
}

impl Terminal {
    pub(super) fn open(mut bash: Command) -> Self {
        // A shell with a trap waits for its running command before it exits, so `drop` also waits for a server to stop.
        let shell = bash.stdin(Stdio::piped()).process_group(0).spawn().unwrap();
        let terminal = Self { shell, files: tempfile::tempdir().unwrap() };
        terminal.send("set -u -o pipefail; trap exit TERM; trap 'status=failed' ERR");
        terminal
    }

    fn send(&self, line: &str) {
        writeln!(self.shell.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    /// Starts the commands, without waiting for them.
    pub(super) fn enter(&self, commands: &str) {
        for (name, content) in [("commands", commands), ("output", ""), ("status", "")] {
            fs::write(self.files.path().join(name), content).unwrap();
        }
        let files = self.files.path().display();
        self.send(&format!(
            "status=ok; source {files}/commands </dev/null >>{files}/output 2>&1; echo $status >{files}/status"
        ));
    }

    fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.files.path().join(name)).unwrap()).into_owned()
    }

    pub(super) fn output(&self) -> String {
        self.read("output")
    }

    /// Returns whether all of the commands succeeded, or `None` while they are running.
    pub(super) fn has_succeeded(&self) -> Option<bool> {
        self.read("status").strip_suffix('\n').map(|status| status == "ok")
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("A terminal ran:\n{}and printed:\n{}", self.read("commands"), self.output());
        }
        let _ = kill_process_group(Pid::from_child(&self.shell), Signal::TERM);
        let _ = self.shell.wait();
    }
}
