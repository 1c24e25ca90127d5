//! One module for each protocol that has a preset. No other code tells them apart.

mod git;
mod mcp;
mod npm;
mod ollama;
mod openai;
mod prometheus;
mod pypi;
mod registry;
mod webdav;

use std::str::FromStr;

pub(crate) use mcp::MCP_SESSION;
use serde::{Deserialize, Deserializer, de};

use super::evaluator::WebSockets;
use super::protocol::{Protocol, ProtocolInfo};
use crate::error::quoted;
use crate::scope::nearest;

pub(super) static PROTOCOLS: [&dyn Protocol; 9] = [
    &git::Git,
    &registry::Registry,
    &pypi::Pypi,
    &npm::Npm,
    &webdav::Webdav,
    &prometheus::Prometheus,
    &openai::Openai,
    &ollama::Ollama,
    &mcp::Mcp,
];

/// The protocol of a service that names none.
pub(super) struct PlainHttp;

impl Protocol for PlainHttp {
    fn info(&self) -> &'static ProtocolInfo {
        const { &ProtocolInfo { websockets: WebSockets::AsWrite, ..ProtocolInfo::new("http", "") } }
    }
}

impl FromStr for &'static dyn Protocol {
    type Err = String;

    fn from_str(input: &str) -> Result<Self, String> {
        let name = input.trim().to_ascii_lowercase();
        let names = PROTOCOLS.map(|protocol| protocol.info().name);
        PROTOCOLS.into_iter().find(|protocol| protocol.info().name == name).ok_or_else(|| {
            let hint = nearest(&name, names.into_iter()).map(|near| format!(" Did you mean \"{near}\"?"));
            format!(
                "{} is not a preset. The presets are {}.{}",
                quoted(input),
                names.join(", "),
                hint.unwrap_or_default()
            )
        })
    }
}

impl<'de> Deserialize<'de> for &'static dyn Protocol {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
