//! The fields of a request to a model server: which are ordinary, which name models, and which change settings.
//!
//! Routers accept hundreds of settings in a request and keep adding more, so no list of them can be complete. A field
//! that holds text is therefore denied unless it is known to be ordinary. A number or a boolean cannot name a target, so
//! it is allowed unless it is known to be a setting. That lets a server's own sampling parameters through.

use std::collections::BTreeSet;

use serde_json::value::RawValue;

use crate::error::{Error, Result, quoted};
use crate::policy::exceptions::Exceptions;
use crate::policy::json::{self, for_each_item, for_each_member};
use crate::policy::source::without_case;

const MAX_MODELS: usize = 32;
/// How deep fallbacks and the parts of a message can be nested. Each level is parsed once more.
const MAX_DEPTH: usize = 6;

/// The prompt, and options for generating and formatting the output, in the APIs of OpenAI, Anthropic, vLLM, llama.cpp,
/// Ollama and OpenRouter.
const ORDINARY: &str = "allowed_token_ids anthropic_beta anthropic_version audio background_options bad_words betas \
    cache_control chat_template_kwargs client_metadata compaction context context_management diagnostics documents \
    dry_sequence_breakers encoding_format format function_call functions grammar guided_choice guided_decoding_backend \
    guided_grammar guided_json guided_regex guided_whitespace_pattern images include inference_geo input_type \
    instructions json_schema keep_alive logit_bias modalities options output_config output_format prediction \
    prompt_cache_key prompt_cache_options prompt_cache_retention query reasoning reasoning_effort reasoning_format \
    request_id response_format safety_identifier samplers service_tier session_id speed stop stop_sequences \
    stop_token_ids stream_options structured_outputs suffix template text think thinking tool_choice transforms truncate \
    truncation usage user verbosity web_search_options";

/// A name that contains one of these words is a setting, whatever its value is.
const SETTING_WORDS: &str = "_host api_base api_key aws_ azure_ base_url callback cost_per credential custom_llm \
    deployment endpoint extra_body extra_headers extra_query fallback guardrail litellm logging mock_ model_info \
    model_list no-log router_ secret server_url use_ssl user_config vertex_";

/// These refer to something that the server has stored for whoever used the shared key.
const STORED_OBJECTS: [&str; 7] =
    ["container", "conversation", "file_id", "file_ids", "item_reference", "previous_response_id", "vector_store_ids"];

/// What a request needs beyond permission to run the model in its `model` field.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) models: BTreeSet<String>,
    pub(super) names_stored_object: bool,
}

impl Findings {
    /// LiteLLM runs every model of a list that is separated by commas.
    pub(super) fn add_models(&mut self, list: &str) -> Result {
        for model in list.split(',') {
            self.models.insert(model.trim().to_owned());
            if self.models.len() > MAX_MODELS {
                return Err(Error::invalid(format!("A request can name at most {MAX_MODELS} models")));
            }
        }
        Ok(())
    }
}

pub(super) fn denial(what: &str, name: &str) -> Error {
    Error::forbidden(format!(
        "The {what} {} is denied, because it could redirect the request or change the server's settings. An admin can \
         list it in the service's allow_fields.",
        quoted(name)
    ))
}

pub(super) fn refuse_setting(name: &str, exceptions: &Exceptions) -> Result {
    let folded: String = without_case(name).collect();
    let is_setting = SETTING_WORDS.split(' ').any(|word| folded.contains(word)) && folded != "disable_fallbacks";
    if is_setting && !exceptions.allow(name) { Err(denial("field", name)) } else { Ok(()) }
}

/// Checks a request that needs access to all models anyway, such as one for a batch or an image.
pub(super) fn refuse_settings_in(document: &RawValue, exceptions: &Exceptions) -> Result {
    for_each_member(document, |name, value| match name {
        "metadata" => refuse_settings_in_metadata(value, exceptions),
        // A batch names the endpoint that its requests go to.
        "endpoint" => Ok(()),
        _ => refuse_setting(name, exceptions),
    })
}

/// LiteLLM reads settings from the metadata too, even when it is JSON inside a string.
fn refuse_settings_in_metadata(metadata: &RawValue, exceptions: &Exceptions) -> Result {
    if !json::is_object(metadata) && !json::is_empty(metadata) {
        return Err(Error::invalid("The request is refused: its metadata is not an object"));
    }
    for_each_member(metadata, |name, _| refuse_setting(name, exceptions))
}

/// Checks a request that is authorized by the model that it names.
pub(super) fn inspect_inference(document: &RawValue, exceptions: &Exceptions) -> Result<Findings> {
    let mut inspector = Inspector { exceptions, findings: Findings::default() };
    for_each_member(document, |name, value| if name == "model" { Ok(()) } else { inspector.field(name, value, 0) })?;
    Ok(inspector.findings)
}

struct Inspector<'a> {
    exceptions: &'a Exceptions,
    findings: Findings,
}

impl Inspector<'_> {
    /// Checks a field of the request, or of a fallback, which can override any of the request's fields.
    fn field(&mut self, name: &str, value: &RawValue, depth: usize) -> Result {
        match name {
            _ if value.get() == "null" => Ok(()),
            "model" => self.model(value),
            "models" | "fallbacks" | "context_window_fallbacks" | "content_policy_fallbacks" => {
                self.fallbacks(value, depth + 1)
            }
            "messages" | "input" | "system" | "tools" | "moderation" | "image" => self.parts(value, depth + 1),
            "metadata" => refuse_settings_in_metadata(value, self.exceptions),
            _ if self.exceptions.allow(name) => Ok(()),
            // A prompt is text, except in the Responses API, where it refers to a stored template.
            "prompt" => {
                self.findings.names_stored_object |= json::is_object(value);
                Ok(())
            }
            _ if STORED_OBJECTS.contains(&name) => {
                self.findings.names_stored_object |= !json::is_empty(value);
                Ok(())
            }
            _ if ORDINARY.split(' ').any(|ordinary| ordinary == name) => Ok(()),
            _ if value.get().starts_with(['"', '[', '{']) && !json::is_empty(value) => Err(denial("field", name)),
            _ => refuse_setting(name, self.exceptions),
        }
    }

    fn model(&mut self, value: &RawValue) -> Result {
        let not_a_name = || Error::invalid("The request is refused: the name of a model in it is not a string");
        self.findings.add_models(&json::as_string(value).ok_or_else(not_a_name)?)
    }

    /// Each fallback is a name, an object with a `model`, or an object that maps models to their own fallbacks.
    fn fallbacks(&mut self, fallbacks: &RawValue, depth: usize) -> Result {
        require_shallow(depth)?;
        for_each_item(fallbacks, |fallback| {
            if !json::is_object(fallback) {
                return self.model(fallback);
            }
            let mut has_model = false;
            for_each_member(fallback, |name, _| {
                has_model |= name == "model";
                Ok(())
            })?;
            for_each_member(fallback, |name, value| {
                if has_model {
                    self.field(name, value, depth)
                } else if json::is_array(value) {
                    refuse_setting(name, self.exceptions)?;
                    self.fallbacks(value, depth + 1)
                } else {
                    Err(Error::invalid("The request is refused: one of its fallbacks names no model"))
                }
            })
        })
    }

    /// Looks through messages and tools for models and stored objects. It leaves out the arguments and schemas of the
    /// client's own tools, which can have any keys.
    fn parts(&mut self, parts: &RawValue, depth: usize) -> Result {
        // Prompts can be long lists of token numbers.
        if !parts.get().contains('{') || parts.get().starts_with('"') {
            return Ok(());
        }
        require_shallow(depth)?;
        for_each_item(parts, |part| for_each_member(part, |name, value| self.member_of_part(name, value, depth)))
    }

    fn member_of_part(&mut self, name: &str, value: &RawValue, depth: usize) -> Result {
        let name: String = without_case(name).collect();
        match name.as_str() {
            _ if json::is_empty(value) => {}
            "model" => return self.model(value),
            "content" | "output" | "file" | "source" | "tools" | "container" if !value.get().starts_with('"') => {
                return self.parts(value, depth + 1);
            }
            "type" if json::as_string(value).is_some_and(|kind| kind == "item_reference") => {
                self.findings.names_stored_object |= !self.exceptions.allow("item_reference");
            }
            "container" if json::as_string(value).is_some_and(|id| id == "auto") => {}
            name if STORED_OBJECTS.contains(&name) => self.findings.names_stored_object |= !self.exceptions.allow(name),
            // With these, a tool has the server call another one.
            "api_base" | "api_key" | "base_url" | "server_url" | "connector_id" if !self.exceptions.allow(&name) => {
                return Err(denial("field", &name));
            }
            _ => {}
        }
        Ok(())
    }
}

fn require_shallow(depth: usize) -> Result {
    if depth > MAX_DEPTH {
        return Err(Error::invalid(format!(
            "Fallbacks and message parts can be nested at most {MAX_DEPTH} levels deep"
        )));
    }
    Ok(())
}
