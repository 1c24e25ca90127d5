//! Runs the command, and passes signals on to it.

use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitCode;

use futures_util::future::select_all;
use rustix::process::{Pid, Signal, getpgrp, kill_process};
use tokio::process::Command;
use tokio::signal::unix::SignalKind;

use crate::cli::signals::catch;
use crate::cli::terminal::eprint_line;
use crate::error::{Error, Result};

const FORWARDED: [Signal; 6] = [Signal::HUP, Signal::INT, Signal::QUIT, Signal::TERM, Signal::USR1, Signal::USR2];
/// The exit statuses that a shell uses when it cannot run a command, and the one to which it adds a signal's number.
const NOT_EXECUTABLE: u8 = 126;
const NOT_FOUND: u8 = 127;
const KILLED: i32 = 128;

/// Keeps the command from reading this process's environment and memory, which hold the user's own credential.
pub(super) fn hide_own_memory() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable);
}

pub(super) async fn run(command: &mut Command) -> Result<ExitCode> {
    // A handler would keep the command from inheriting what `nohup` has set.
    let forwarded = Vec::from_iter(FORWARDED.into_iter().filter(|&signal| signal != Signal::HUP || !ignores_hangup()));
    let listeners = forwarded.iter().map(|signal| catch(SignalKind::from_raw(signal.as_raw())));
    let mut listeners = listeners.collect::<Result<Vec<_>>>()?;
    let mut child = match command.spawn() {
        Ok(child) => child,
        Err(cause) => {
            eprint_line(&format!("error: Cannot run {}: {cause}", command.as_std().get_program().display()));
            return Ok(ExitCode::from(if cause.kind() == ErrorKind::NotFound { NOT_FOUND } else { NOT_EXECUTABLE }));
        }
    };
    let pid = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
    let status = loop {
        tokio::select! {
            status = child.wait() => break status,
            (_, index, _) = select_all(listeners.iter_mut().map(|listener| Box::pin(listener.recv()))) => {
                if let Some(pid) = pid.filter(|_| !is_from_keyboard(forwarded[index])) {
                    // The command may have just ended, which the next turn of the loop finds out.
                    let _ = kill_process(pid, forwarded[index]);
                }
            }
        }
    };
    let status = status.map_err(|cause| Error::unavailable("Cannot wait for the command", cause))?;
    let code = status.code().or(status.signal().map(|number| KILLED + number));
    Ok(code.and_then(|code| u8::try_from(code).ok()).map_or(ExitCode::FAILURE, ExitCode::from))
}

/// A terminal sends Ctrl-C and Ctrl-\ to the command too, and many programs treat a second one as "stop at once".
fn is_from_keyboard(signal: Signal) -> bool {
    let is_in_foreground = || {
        let terminal = std::fs::File::open("/dev/tty");
        terminal.is_ok_and(|terminal| rustix::termios::tcgetpgrp(terminal) == Ok(getpgrp()))
    };
    (signal == Signal::INT || signal == Signal::QUIT) && is_in_foreground()
}

/// Only Linux tells this without unsafe code. The lowest bit of the mask is SIGHUP's.
fn ignores_hangup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask & 1 == 1)
}
