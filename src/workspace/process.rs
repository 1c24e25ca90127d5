//! Execution of a script as a child process in its own process group.

use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;

use super::library::Script;
use super::process_group::ProcessGroup;

/// The only variables of the server's environment that a job inherits.
const INHERITED_ENV: [&str; 9] =
    ["PATH", "HOME", "USER", "LANG", "LC_ALL", "TZ", "TMPDIR", "SSL_CERT_FILE", "SSL_CERT_DIR"];
/// How long to keep reading the pipes after a script exits. A process that left the group could hold them open.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(1);

/// The output of a job's processes, collected in whole lines.
pub(super) struct Output {
    limit: usize,
    state: Mutex<Buffers>,
}

#[derive(Default)]
struct Buffers {
    bytes: usize,
    logs: Vec<u8>,
    /// The incomplete last lines of stdout (index 0) and stderr (index 1).
    pending: [Vec<u8>; 2],
    /// The stdout of the script that is currently running.
    stdout: Vec<u8>,
}

impl Buffers {
    fn end_line(&mut self, stream: usize) {
        let line = std::mem::take(&mut self.pending[stream]);
        self.logs.extend(&line);
        if line.last().is_some_and(|&byte| byte != b'\n') {
            self.logs.push(b'\n');
        }
        if stream == 0 {
            self.stdout.extend(line);
        }
    }

    fn end_lines(&mut self) -> &mut Self {
        self.end_line(0);
        self.end_line(1);
        self
    }
}

impl Output {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, state: Mutex::default() }
    }

    pub(super) fn log_line(&self, line: &str) {
        self.state.lock().logs.extend(format!("{line}\n").bytes());
    }

    pub(super) fn logs(&self) -> String {
        String::from_utf8_lossy(&self.state.lock().end_lines().logs).into_owned()
    }

    async fn collect(&self, stream: usize, pipe: Option<impl AsyncRead + Unpin>) -> Result<(), String> {
        let Some(mut pipe) = pipe else { return Ok(()) };
        let mut chunk = vec![0; 16 << 10];
        while let Ok(length @ 1..) = pipe.read(&mut chunk).await {
            let mut state = self.state.lock();
            let remaining = self.limit - state.bytes;
            state.bytes += length.min(remaining);
            for piece in chunk[..length.min(remaining)].split_inclusive(|&byte| byte == b'\n') {
                state.pending[stream].extend(piece);
                if piece.ends_with(b"\n") {
                    state.end_line(stream);
                }
            }
            if length > remaining {
                return Err(format!("the job exceeded its output limit of {} bytes", self.limit));
            }
        }
        Ok(())
    }
}

/// Runs a script, and returns its stdout or the reason why it failed.
pub(super) async fn run(script: &Script, input: &str, env: &[(&str, &str)], output: &Output) -> Result<String, String> {
    let inherited_env = INHERITED_ENV.iter().filter_map(|name| Some((name, std::env::var_os(name)?)));
    let mut command = Command::new(&script.file);
    command.env_clear().envs(inherited_env).envs(env.iter().copied());
    command.current_dir(script.file.parent().unwrap_or(&script.file));
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    let group =
        ProcessGroup::new().await.map_err(|cause| format!("its watchdog, /bin/sh, could not be started: {cause}"))?;
    let mut child = group.spawn(&mut command).map_err(|cause| match cause.kind() {
        std::io::ErrorKind::NotFound => "the interpreter in its #! line was not found".to_owned(),
        _ => format!("it could not be started: {cause}"),
    })?;
    let stdin = child.stdin.take();
    let stdout = child.stdout.take();
    let stderr = child.stderr.take();

    let write_stdin = async {
        if let Some(mut stdin) = stdin {
            // Write errors are ignored, because a script does not have to read its arguments.
            let _ = stdin.write_all(format!("{input}\n").as_bytes()).await;
        }
        Ok(())
    };
    let mut pipes =
        std::pin::pin!(async { tokio::try_join!(write_stdin, output.collect(0, stdout), output.collect(1, stderr)) });
    let status: std::io::Result<ExitStatus> = tokio::select! {
        closed = &mut pipes => {
            closed?;
            child.wait().await
        }
        status = child.wait() => {
            drop(group);
            tokio::time::timeout(DRAIN_TIMEOUT, pipes).await.ok().transpose()?;
            status
        }
    };
    let stdout = std::mem::take(&mut output.state.lock().end_lines().stdout);
    match status.map_err(|cause| cause.to_string())? {
        status if status.success() => Ok(String::from_utf8_lossy(&stdout).into_owned()),
        status => Err(format!("it ended with {status}")),
    }
}
