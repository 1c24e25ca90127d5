//! The fields of a request to a model server: which are ordinary, which name models, and which change settings.
//!
//! Routers accept hundreds of settings in a request and keep adding more, so no list of them can be complete. A field
//! that holds text is therefore denied unless it is known to be ordinary. A number or a boolean cannot name a target,
//! so it is allowed unless it is known to be a setting. That lets a server's own sampling parameters through.

use std::collections::BTreeSet;

use serde_json::value::RawValue;

use crate::error::{Error, Result, quoted};
use crate::policy::exceptions::Exceptions;
use crate::policy::json::{self, for_each_item, for_each_member};
use crate::policy::metering::MAX_FIELDS;
use crate::policy::source::fold_case;

const MAX_MODELS: usize = 32;

/// How deep fallbacks and the parts of a message can be nested. Each level is parsed once more.
const MAX_DEPTH: usize = 6;

/// The prompt, and options for generating and formatting the output, in the APIs of OpenAI, Anthropic, vLLM, llama.cpp,
/// Ollama and OpenRouter.
const ORDINARY_FIELDS: &str = "allowed_token_ids anthropic_beta anthropic_version audio background_options bad_words betas \
    cache_control cache_salt chat_template_kwargs client_metadata compaction context context_management diagnostics \
    documents dry_sequence_breakers encoding_format format function_call functions grammar guided_choice \
    guided_decoding_backend guided_grammar guided_json guided_regex guided_whitespace_pattern include \
    inference_geo input_type instructions json_schema keep_alive logit_bias modalities options output_config \
    output_format prediction prompt_cache_key prompt_cache_options prompt_cache_retention query reasoning \
    reasoning_effort reasoning_format request_id response_format safety_identifier samplers service_tier session_id \
    speed stop stop_sequences stop_token_ids stream_options structured_outputs suffix template text think thinking \
    tool_choice transforms truncate truncation usage user verbosity web_search_options";

/// The further options for speech, images and reranking.
const MEDIA_FIELDS: &str = "background input_fidelity instruction lang_code language negative_prompt quality \
    rank_fields size stream_format style task_type texts";

/// The fields of the forms for transcribing audio and for editing images. All of a form's values are text.
const FORM_FIELDS: &str = "background chunking_strategy file hotwords image include input_fidelity known_speaker_names \
    known_speaker_references language mask model n output_compression output_format partial_images prompt quality \
    response_format seed size stream temperature timestamp_granularities top_p user vad_filter";

/// A name that contains one of these words is a setting, whatever its value is.
const SETTING_WORDS: &str = "_endpoint _host _retries api_base api_key aws_ azure_ base_url callback cost_per credential \
    custom_llm deployment_ drop_params extra_body extra_headers extra_query fallback guardrail litellm logging mock_ \
    model_info model_list no-log router_ secret server_url use_ssl user_config vertex_";

/// The members of a message or a tool that can contain further parts.
const NESTED_PARTS: [&str; 8] =
    ["container", "content", "environment", "file", "input_image_mask", "output", "source", "tools"];

/// These fields refer to data that the upstream has stored. All callers share its API key, so that could be anyone's.
const STORED_OBJECTS: [&str; 7] =
    ["container", "container_id", "conversation", "file_id", "file_ids", "previous_response_id", "vector_store_ids"];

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

pub(super) fn denial(kind: &str, name: &str) -> Error {
    let risk = "it could redirect the request or change the server's settings";
    let advice = "An admin can list it in the service's allow_fields.";
    Error::forbidden(format!("The {kind} {} is denied, because {risk}. {advice}", quoted(name)))
}

pub(super) fn reject_setting(name: &str, exceptions: &Exceptions) -> Result {
    let folded: String = fold_case(name).collect();
    // `disable_fallbacks` contains a setting's word, but it only keeps the router from trying other models.
    let is_setting = SETTING_WORDS.split(' ').any(|word| folded.contains(word)) && folded != "disable_fallbacks";
    if is_setting && !exceptions.allows(name) { Err(denial("field", name)) } else { Ok(()) }
}

/// Checks a field of a multipart form. `runs_model` says whether the request is authorized by the model that it names.
pub(super) fn check_form_field(name: &str, runs_model: bool, exceptions: &Exceptions) -> Result {
    // A list is written as `image[]`, and an object as `chunking_strategy[type]`.
    let stem = name.split('[').next().unwrap_or(name);
    if runs_model && !FORM_FIELDS.split(' ').any(|ordinary| ordinary == stem) && !exceptions.allows(name) {
        return Err(denial("field", name));
    }
    reject_setting(name, exceptions)
}

/// Checks a request that needs access to all models anyway, such as one for a batch or a video.
pub(super) fn reject_settings_in(document: &RawValue, exceptions: &Exceptions) -> Result {
    let mut inspector = Inspector::new(exceptions);
    for_each_member(document, |name, value| {
        if name == "metadata" { inspector.check_metadata(value) } else { inspector.check_name(name) }
    })
}

/// Checks a request that is authorized by the model that it names.
pub(super) fn inspect_inference(document: &RawValue, exceptions: &Exceptions) -> Result<Findings> {
    let mut inspector = Inspector::new(exceptions);
    let check = |name: &str, value| if name == "model" { Ok(()) } else { inspector.check_field(name, value, 0) };
    for_each_member(document, check)?;
    Ok(inspector.findings)
}

struct Inspector<'a> {
    exceptions: &'a Exceptions,
    findings: Findings,
    field_count: usize,
}

impl<'a> Inspector<'a> {
    fn new(exceptions: &'a Exceptions) -> Self {
        Self { exceptions, findings: Findings::default(), field_count: 0 }
    }

    /// The limit covers the fields of the metadata and of the fallbacks too.
    fn count_field(&mut self) -> Result {
        self.field_count += 1;
        if self.field_count > MAX_FIELDS {
            return Err(Error::invalid(format!("A request to a model server can have at most {MAX_FIELDS} fields")));
        }
        Ok(())
    }

    fn check_name(&mut self, name: &str) -> Result {
        self.count_field()?;
        reject_setting(name, self.exceptions)
    }

    /// LiteLLM reads settings from the metadata too, even when it is JSON inside a string.
    fn check_metadata(&mut self, metadata: &RawValue) -> Result {
        if !json::is_object(metadata) && !json::is_empty(metadata) {
            return Err(Error::invalid("Invalid request: its metadata is not an object"));
        }
        for_each_member(metadata, |name, _| self.check_name(name))
    }

    /// Checks a field of the request, or of a fallback, which can override any of the request's fields.
    fn check_field(&mut self, name: &str, value: &RawValue, depth: usize) -> Result {
        self.count_field()?;
        match name {
            _ if value.get() == "null" => Ok(()),
            "model" => self.add_model(value),
            "models" | "fallbacks" | "context_window_fallbacks" | "content_policy_fallbacks" => {
                self.check_fallbacks(value, depth + 1)
            }
            // A message's own `model` is ignored, because a client may use it to note which model wrote the message.
            "messages" => for_each_item(value, |message| {
                for_each_member(message, |name, value| {
                    if name == "model" { Ok(()) } else { self.check_member(name, value, depth + 1) }
                })
            }),
            "input" => {
                for_each_item(value, |item| self.note_reference(item))?;
                self.check_parts(value, depth + 1)
            }
            "system" | "tools" | "moderation" | "image" | "images" | "mask" => self.check_parts(value, depth + 1),
            "metadata" => self.check_metadata(value),
            _ if self.exceptions.allows(name) => Ok(()),
            // These are text, unless they refer to a stored template or to a custom voice.
            "prompt" | "voice" => {
                self.findings.names_stored_object |= json::is_object(value);
                Ok(())
            }
            _ if STORED_OBJECTS.contains(&name) => {
                self.findings.names_stored_object |= !json::is_empty(value);
                Ok(())
            }
            _ if ORDINARY_FIELDS.split(' ').chain(MEDIA_FIELDS.split(' ')).any(|ordinary| ordinary == name) => Ok(()),
            _ if value.get().starts_with(['"', '[', '{']) && !json::is_empty(value) => Err(denial("field", name)),
            _ => reject_setting(name, self.exceptions),
        }
    }

    fn add_model(&mut self, value: &RawValue) -> Result {
        let not_a_name = || Error::invalid("Invalid request: the name of a model in it is not a string");
        self.findings.add_models(&json::as_string(value).ok_or_else(not_a_name)?)
    }

    /// Each fallback is a name, an object with a `model`, or an object that maps models to their own fallbacks.
    fn check_fallbacks(&mut self, fallbacks: &RawValue, depth: usize) -> Result {
        require_shallow(depth)?;
        for_each_item(fallbacks, |fallback| {
            if !json::is_object(fallback) {
                return self.add_model(fallback);
            }
            let mut has_model = false;
            for_each_member(fallback, |name, _| {
                has_model |= name == "model";
                Ok(())
            })?;
            for_each_member(fallback, |name, value| {
                if has_model {
                    self.check_field(name, value, depth)
                } else if json::is_array(value) {
                    self.check_name(name)?;
                    self.check_fallbacks(value, depth + 1)
                } else {
                    Err(Error::invalid("Invalid request: one of its fallbacks names no model"))
                }
            })
        })
    }

    /// An input item of the Responses API refers to a stored one if it has an id, and neither a role nor another type.
    fn note_reference(&mut self, item: &RawValue) -> Result {
        let mut has_id = false;
        let mut has_role = false;
        let mut kind = None;
        for_each_member(item, |name, value| {
            has_id |= name == "id";
            has_role |= name == "role" && !json::is_empty(value);
            if name == "type" {
                kind = json::as_string(value);
            }
            Ok(())
        })?;
        let is_reference = kind.map_or(has_id && !has_role, |kind| kind == "item_reference");
        self.findings.names_stored_object |= is_reference && !self.exceptions.allows("item_reference");
        Ok(())
    }

    /// Looks through messages and tools for models and stored objects. It leaves out the arguments and schemas of the
    /// client's own tools, which can have any keys.
    fn check_parts(&mut self, parts: &RawValue, depth: usize) -> Result {
        // Only an object can name a model or stored data. This avoids walking a prompt that is a long list of numbers.
        if !parts.get().contains('{') || parts.get().starts_with('"') {
            return Ok(());
        }
        require_shallow(depth)?;
        for_each_item(parts, |part| for_each_member(part, |name, value| self.check_member(name, value, depth)))
    }

    fn check_member(&mut self, name: &str, value: &RawValue, depth: usize) -> Result {
        let name: String = fold_case(name).collect();
        match name.as_str() {
            _ if json::is_empty(value) => {}
            "model" => return self.add_model(value),
            name if NESTED_PARTS.contains(&name) && !value.get().starts_with('"') => {
                return self.check_parts(value, depth + 1);
            }
            // `auto` asks for a new container instead of naming a stored one.
            "container" if json::as_string(value).is_some_and(|id| id == "auto") => {}
            name if STORED_OBJECTS.contains(&name) => {
                self.findings.names_stored_object |= !self.exceptions.allows(name)
            }
            // With these fields, a tool makes the model server call another server.
            "api_base" | "api_key" | "base_url" | "server_url" | "connector_id" if !self.exceptions.allows(&name) => {
                return Err(denial("field", &name));
            }
            _ => {}
        }
        Ok(())
    }
}

fn require_shallow(depth: usize) -> Result {
    if depth > MAX_DEPTH {
        let message = format!("Fallbacks and message parts can be nested at most {MAX_DEPTH} levels deep");
        return Err(Error::invalid(message));
    }
    Ok(())
}
