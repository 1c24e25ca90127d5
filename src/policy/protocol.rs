//! The protocols that have a preset. A preset is a policy file, in `presets/`.

use std::str::FromStr;

use serde::Deserialize;

use crate::error::quoted;
use crate::scope::nearest;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Protocol {
    Git,
    Registry,
    Pypi,
    Npm,
    Webdav,
    Prometheus,
    Openai,
    Mcp,
}

impl Protocol {
    pub(crate) const ALL: [Self; 8] =
        [Self::Git, Self::Registry, Self::Pypi, Self::Npm, Self::Webdav, Self::Prometheus, Self::Openai, Self::Mcp];

    pub(crate) fn name(self) -> &'static str {
        self.name_and_preset().0
    }

    pub(crate) fn preset(self) -> &'static str {
        self.name_and_preset().1
    }

    fn name_and_preset(self) -> (&'static str, &'static str) {
        match self {
            Self::Git => ("git", include_str!("presets/git.toml")),
            Self::Registry => ("registry", include_str!("presets/registry.toml")),
            Self::Pypi => ("pypi", include_str!("presets/pypi.toml")),
            Self::Npm => ("npm", include_str!("presets/npm.toml")),
            Self::Webdav => ("webdav", include_str!("presets/webdav.toml")),
            Self::Prometheus => ("prometheus", include_str!("presets/prometheus.toml")),
            Self::Openai => ("openai", include_str!("presets/openai.toml")),
            Self::Mcp => ("mcp", include_str!("presets/mcp.toml")),
        }
    }
}

impl FromStr for Protocol {
    type Err = String;

    fn from_str(input: &str) -> Result<Self, String> {
        let name = input.trim().to_ascii_lowercase();
        let names = Self::ALL.map(Self::name);
        Self::ALL.into_iter().find(|protocol| protocol.name() == name).ok_or_else(|| {
            let hint = nearest(&name, names.into_iter()).map(|near| format!(" Did you mean \"{near}\"?"));
            format!("{} is no preset: there are {}.{}", quoted(input), names.join(", "), hint.unwrap_or_default())
        })
    }
}

impl TryFrom<String> for Protocol {
    type Error = String;

    fn try_from(input: String) -> Result<Self, String> {
        input.parse()
    }
}
