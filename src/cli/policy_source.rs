//! Loads the server's policy from `--policy` and `--guard`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::gateway::{Gateway, ReservedPorts};
use crate::policy::{Guard, Policy};
use crate::store::Store;

#[derive(clap::Args)]
pub(super) struct PolicyOptions {
    /// Guard a service, such as git=http://127.0.0.1:8000, on the next free port from 8080. The presets are git,
    /// registry, pypi, npm, webdav, prometheus, openai, ollama and mcp. Repeat the flag, or separate values with commas
    #[arg(long, env = "SCOPEKEY_GUARD", value_name = "PRESET=URL", value_delimiter = ',')]
    guard: Vec<String>,
    /// A policy file with your own services, domains and routes. Reloaded on SIGHUP
    #[arg(long, env = "SCOPEKEY_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
}

#[derive(Clone)]
pub(super) struct PolicySource {
    file: Option<PathBuf>,
    /// The services from `--guard`, which keep their ports for as long as the server runs.
    guards: Vec<Guard>,
}

impl PolicyOptions {
    /// Loads the policy and reserves a port for each `--guard`, avoiding `taken` and the ports that the policy uses.
    pub(super) async fn load(&self, mut taken: Vec<u16>) -> Result<(PolicySource, Policy, ReservedPorts)> {
        let mut source = PolicySource { file: self.policy.clone(), guards: Vec::new() };
        let mut reserved = ReservedPorts::default();
        let unguarded = source.read()?;
        if self.guard.is_empty() {
            return Ok((source, unguarded, reserved));
        }
        let forwardings = unguarded.services().iter().filter_map(|service| service.forwarding.as_ref());
        taken.extend(forwardings.map(|forwarding| forwarding.listen.port()));
        for argument in &self.guard {
            // Clap does not parse this value, because its error would echo any password in the URL.
            let invalid = |cause: String| Error::invalid(format!("--guard: {cause}"));
            let halves = argument.split_once('=').filter(|(preset, _)| !preset.contains(':'));
            let (preset, url) = halves
                .ok_or_else(|| invalid("expected a preset and a URL, such as git=http://127.0.0.1:8000".into()))?;
            let preset = preset.parse().map_err(invalid)?;
            let upstream = url.parse().map_err(invalid)?;
            source.guards.push(Guard { preset, upstream, listen: reserved.reserve_next(&taken).await? });
        }
        let policy = source.read()?;
        Ok((source, policy, reserved))
    }
}

impl PolicySource {
    fn read(&self) -> Result<Policy> {
        Policy::load(self.file.as_deref(), &self.guards)
    }

    /// Returns the directory against which the policy's relative paths are resolved.
    pub(super) fn base_dir(&self) -> &Path {
        self.file.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
    }

    /// Reloads the policy and returns the number of routes. If it fails, the old policy stays in effect.
    pub(super) async fn reload(&self, store: &Store, gateway: &Gateway) -> Result<usize> {
        let source = self.clone();
        let policy = Arc::new(tokio::task::spawn_blocking(move || source.read()).await.map_err(Error::internal)??);
        gateway.apply_policy(&policy, self.base_dir(), ReservedPorts::default()).await?;
        store.policy.store(policy.clone());
        Ok(policy.route_count())
    }
}
