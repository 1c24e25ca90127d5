//! Where a server's policy comes from: `--policy` and `--guard`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::gateway::{Gateway, Reserved};
use crate::policy::{Guard, Policy};
use crate::store::Store;

#[derive(clap::Args)]
pub(super) struct RuleOptions {
    /// Guard a service, such as git=http://127.0.0.1:8000, on the next free port from 8080. The presets are git,
    /// registry, pypi, npm, webdav, prometheus, openai and mcp. Repeat it, or separate with commas
    #[arg(long, env = "SCOPEKEY_GUARD", value_name = "PRESET=URL", value_delimiter = ',')]
    guard: Vec<String>,
    /// Your own services, domains and routes. Reloaded on SIGHUP
    #[arg(long, env = "SCOPEKEY_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
}

#[derive(Clone)]
pub(super) struct PolicySource {
    file: Option<PathBuf>,
    /// They keep their ports for as long as the server runs.
    guards: Vec<Guard>,
}

impl RuleOptions {
    /// With the guards' ports, which are none of `taken` and none that the policy names.
    pub(super) async fn load(&self, mut taken: Vec<u16>) -> Result<(PolicySource, Policy, Reserved)> {
        let mut source = PolicySource { file: self.policy.clone(), guards: Vec::new() };
        let mut reserved = Reserved::default();
        let unguarded = source.read()?;
        if self.guard.is_empty() {
            return Ok((source, unguarded, reserved));
        }
        taken
            .extend(unguarded.services().iter().filter_map(|service| Some(service.forwarding.as_ref()?.listen.port())));
        for typed in &self.guard {
            // Not by clap, whose error would repeat a password in the URL.
            let wrong = |cause: String| Error::invalid(format!("--guard: {cause}"));
            let halves = typed.split_once('=').filter(|(preset, _)| !preset.contains(':'));
            let (preset, url) =
                halves.ok_or_else(|| wrong("give a preset and a URL, such as git=http://127.0.0.1:8000".into()))?;
            let preset = preset.parse().map_err(wrong)?;
            let upstream = url.parse().map_err(wrong)?;
            source.guards.push(Guard { preset, upstream, listen: reserved.next_free(&taken).await? });
        }
        let policy = source.read()?;
        Ok((source, policy, reserved))
    }
}

impl PolicySource {
    fn read(&self) -> Result<Policy> {
        Policy::load(self.file.as_deref(), &self.guards)
    }

    /// Where the policy's relative paths begin.
    pub(super) fn folder(&self) -> &Path {
        self.file.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
    }

    /// Gives the number of routes. After an error, nothing has changed.
    pub(super) async fn reload(&self, store: &Store, gateway: &Gateway) -> Result<usize> {
        let source = self.clone();
        let policy = Arc::new(tokio::task::spawn_blocking(move || source.read()).await.map_err(Error::internal)??);
        gateway.serve(&policy, self.folder(), Reserved::default()).await?;
        store.policy.store(policy.clone());
        Ok(policy.route_count())
    }
}
