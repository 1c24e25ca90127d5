//! Changes some fields of a request, and copies the values of the others byte for byte.

use serde_json::value::RawValue;

use crate::error::{Error, Result};
use crate::policy::json::{folded, for_each_member};

/// The fields that Scopekey must not add to a model's requests, because its server rejects them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Workarounds {
    /// Every server but OpenAI's own reads `max_tokens`, and some ignore `max_completion_tokens`, so it is tried first.
    pub(crate) omit_max_tokens: bool,
    pub(crate) omit_stream_options: bool,
}

impl Workarounds {
    /// Returns those of these workarounds that the start of an error response asks for.
    pub(crate) fn named_in(self, error: &[u8]) -> Self {
        let names = |field: &str| memchr::memmem::find(error, field.as_bytes()).is_some();
        Self {
            omit_max_tokens: self.omit_max_tokens && names("max_tokens") && names("max_completion_tokens"),
            omit_stream_options: self.omit_stream_options && names("stream_options"),
        }
    }

    pub(crate) fn without(self, other: Self) -> Self {
        Self {
            omit_max_tokens: self.omit_max_tokens && !other.omit_max_tokens,
            omit_stream_options: self.omit_stream_options && !other.omit_stream_options,
        }
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self {
            omit_max_tokens: self.omit_max_tokens || other.omit_max_tokens,
            omit_stream_options: self.omit_stream_options || other.omit_stream_options,
        }
    }
}

/// The members to set or to remove. Each replaces all members of its name, whatever their case.
#[derive(Default)]
pub(super) struct ObjectEdit(Vec<(&'static str, Option<String>)>);

impl ObjectEdit {
    pub(super) fn set(&mut self, name: &'static str, json: String) {
        self.0.push((name, Some(json)));
    }

    pub(super) fn remove(&mut self, name: &'static str) {
        self.0.push((name, None));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the changed object. Any other value counts as an empty one.
    pub(super) fn apply(self, object: Option<&RawValue>) -> Result<String> {
        let mut output = String::with_capacity(object.map_or(0, |object| object.get().len()) + 96);
        output.push('{');
        let mut write = |name: &str, json: &str| {
            let separator = if output.len() > 1 { "," } else { "" };
            output.extend([separator, &serde_json::to_string(name).map_err(Error::internal)?, ":", json]);
            Ok(())
        };
        if let Some(object) = object {
            for_each_member(object, |name, value| {
                let lower_case = folded(name);
                if self.0.iter().any(|(changed, _)| *changed == lower_case) { Ok(()) } else { write(name, value.get()) }
            })?;
        }
        self.0.iter().try_for_each(|(name, json)| json.as_ref().map_or(Ok(()), |json| write(name, json)))?;
        output.push('}');
        Ok(output)
    }
}
