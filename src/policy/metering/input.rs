//! Finds what in a request makes its input larger than its body.
//!
//! A token of text has at least one byte, so the size of a body bounds the text in it. It does not bound images, or
//! anything that the server fetches or adds.

use serde_json::value::RawValue;

use super::endpoint::Api;
use crate::error::Result;
use crate::policy::json::{self, folded, for_each_item, for_each_member};

/// Each level of nesting is parsed once more.
const MAX_DEPTH: usize = 6;
/// A chat template adds a few tokens to each message, which its JSON syntax covers, and some text to the whole prompt.
const TEMPLATE_TOKENS: i64 = 64;
/// A server adds instructions if there are tools, and the definition of each tool that the model has built in.
const TOOL_TOKENS: i64 = 1024;
/// The most that one image counts as, for Claude and for any other model. GPT-4o mini counts by far the most.
const CLAUDE_IMAGE_TOKENS: i64 = 5000;
const IMAGE_TOKENS: i64 = 50_000;

/// The types of the tools that a client defines, and the beginnings of those that are built in but that it runs itself.
const OWN_TOOLS: [&str; 3] = ["custom", "function", "namespace"];
const BUILT_IN_CLIENT_TOOLS: [&str; 6] = ["apply_patch", "bash_", "computer", "local_shell", "memory_", "text_editor_"];
/// An input item of the Responses API that has an id and none of these members refers to a stored one.
const ITEM_CONTENTS: [&str; 8] =
    ["action", "arguments", "content", "encrypted_content", "input", "operation", "output", "role"];

pub(super) struct InputSize {
    api: Api,
    /// The tokens to add to the body's size. It is negative if the body is mostly images.
    pub(super) extra_tokens: i64,
    has_tools: bool,
    /// What the request has whose size is unknown, as a phrase.
    pub(super) unknown: Option<&'static str>,
    pub(super) names_other_model: bool,
    /// Whether the server may first summarize the input, and then respond to that summary.
    pub(super) may_compact: bool,
}

impl InputSize {
    pub(super) fn new(api: Api) -> Self {
        Self {
            api,
            extra_tokens: TEMPLATE_TOKENS,
            has_tools: false,
            unknown: None,
            names_other_model: false,
            may_compact: false,
        }
    }

    fn note_unknown(&mut self, what: &'static str) {
        self.unknown.get_or_insert(what);
    }

    /// Takes one of the request's own fields, whose `name` is in lower case.
    pub(super) fn add_field(&mut self, name: &str, value: &RawValue) -> Result {
        match name {
            "web_search_options" if value.get() != "null" => self.note_unknown("a tool that the server runs"),
            "compaction" => self.may_compact |= value.get() != "null",
            _ if json::is_empty(value) => {}
            "messages" | "system" => self.add_parts(value, 0)?,
            "input" if has_objects(value) => for_each_item(value, |item| self.add_item(item))?,
            "image" | "images" => for_each_item(value, |image| self.add_image(image, self.api == Api::Ollama))?,
            "tools" | "functions" => for_each_item(value, |tool| self.add_tool(tool))?,
            "prompt" if has_objects(value) => for_each_item(value, |item| {
                self.unknown = self.unknown.or(json::is_object(item).then_some("a stored prompt"));
                Ok(())
            })?,
            "previous_response_id" | "conversation" | "container" => self.note_unknown("a stored conversation"),
            "mcp_servers" | "plugins" => self.note_unknown("a tool that the server runs"),
            "template" | "chat_template" => self.note_unknown("its own prompt template"),
            "context_management" => self.may_compact |= json::mentions(value, "compact"),
            "models" | "fallbacks" | "context_window_fallbacks" | "content_policy_fallbacks" => {
                self.names_other_model = true;
            }
            _ => {}
        }
        Ok(())
    }

    fn add_tool(&mut self, tool: &RawValue) -> Result {
        if !std::mem::replace(&mut self.has_tools, true) {
            self.extra_tokens += TOOL_TOKENS;
        }
        let mut is_run_by_server = false;
        for_each_member(tool, |name, value| {
            match &*folded(name) {
                _ if json::is_empty(value) => {}
                "type" => {
                    let kind = json::as_string(value).unwrap_or_default();
                    if !OWN_TOOLS.contains(&kind.as_str()) {
                        self.extra_tokens += TOOL_TOKENS;
                        is_run_by_server |= !BUILT_IN_CLIENT_TOOLS.iter().any(|start| kind.starts_with(start));
                    }
                }
                "model" => self.names_other_model = true,
                _ => {}
            }
            Ok(())
        })?;
        if is_run_by_server && !is_clients_tool_search(tool) {
            self.note_unknown("a tool that the server runs");
        }
        Ok(())
    }

    fn add_item(&mut self, item: &RawValue) -> Result {
        let mut has_id = false;
        let mut has_content = false;
        for_each_member(item, |name, value| {
            has_id |= name == "id" && !json::is_empty(value);
            has_content |= ITEM_CONTENTS.contains(&name) && !json::is_empty(value);
            self.add_member(name, value, 0)
        })?;
        if has_id && !has_content {
            self.note_unknown("a stored item");
        }
        Ok(())
    }

    /// Looks through messages and their parts. It leaves out the arguments of tool calls, which can have any keys.
    fn add_parts(&mut self, parts: &RawValue, depth: usize) -> Result {
        if !has_objects(parts) {
            return Ok(());
        }
        if depth > MAX_DEPTH {
            self.note_unknown("deeply nested content");
            return Ok(());
        }
        for_each_item(parts, |part| for_each_member(part, |name, value| self.add_member(name, value, depth)))
    }

    fn add_member(&mut self, name: &str, value: &RawValue, depth: usize) -> Result {
        match &*folded(name) {
            _ if json::is_empty(value) => {}
            "content" | "output" => self.add_parts(value, depth + 1)?,
            "source" => self.add_source(value, depth)?,
            "images" => for_each_item(value, |image| self.add_image(image, self.api == Api::Ollama))?,
            "image_url" | "image" => self.add_image(value, false)?,
            "file" | "file_id" | "file_url" | "file_data" => self.note_unknown("a file"),
            "audio" | "audio_url" | "input_audio" | "video" | "video_url" | "input_video" => {
                self.note_unknown("audio or video");
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes the source of one of Anthropic's images or documents.
    fn add_source(&mut self, source: &RawValue, depth: usize) -> Result {
        let mut media_types = Vec::new();
        let mut data = None;
        for_each_member(source, |name, value| {
            match &*folded(name) {
                "media_type" => media_types.push(json::as_string(value).unwrap_or_default()),
                "data" => data = Some(value),
                "url" | "file_id" if !json::is_empty(value) => self.note_unknown("an image or a file by URL or id"),
                _ => self.add_member(name, value, depth + 1)?,
            }
            Ok(())
        })?;
        match (data, media_types.as_slice()) {
            (None, _) => {}
            (Some(_), [media_type]) if media_type == "text/plain" => {}
            (Some(data), [media_type]) if media_type.starts_with("image/") => self.add_image(data, true)?,
            _ => self.note_unknown("a file"),
        }
        Ok(())
    }

    /// Takes an image's URL, or an object that has it. `is_base64` says whether a string is the image itself.
    fn add_image(&mut self, image: &RawValue, is_base64: bool) -> Result {
        if json::is_object(image) {
            return for_each_member(image, |name, value| match &*folded(name) {
                "detail" | "format" | "index" | "type" => Ok(()),
                _ if json::is_object(value) => {
                    self.note_unknown("deeply nested content");
                    Ok(())
                }
                _ => self.add_image(value, false),
            });
        }
        let text = image.get();
        if is_base64 || text.starts_with("\"data:image/") || text.starts_with(r#""data:image\/"#) {
            let tokens = if self.api == Api::Messages { CLAUDE_IMAGE_TOKENS } else { IMAGE_TOKENS };
            self.extra_tokens += tokens - base64_length(text);
        } else if !json::is_empty(image) {
            self.note_unknown("an image or a file by URL or id");
        }
        Ok(())
    }
}

/// Returns the length of the base64 that a JSON string ends in, which the image's own tokens replace.
fn base64_length(text: &str) -> i64 {
    let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/=\\".contains(byte);
    text.bytes().rev().skip(1).take_while(is_base64).count() as i64
}

fn has_objects(value: &RawValue) -> bool {
    !value.get().starts_with('"') && value.get().contains('{')
}

/// Either side can run the Responses API's search for tools, and Codex runs it itself.
fn is_clients_tool_search(tool: &RawValue) -> bool {
    #[derive(serde::Deserialize)]
    struct Tool {
        #[serde(rename = "type")]
        kind: String,
        execution: String,
    }
    serde_json::from_str(tool.get()).is_ok_and(|tool: Tool| tool.kind == "tool_search" && tool.execution == "client")
}
