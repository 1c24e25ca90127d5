//! Collects the usage that an upstream reports, from a response's document or from each of its events.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::policy::json;

/// A larger count is not believed. This keeps sums of counts from overflowing.
const MAX_COUNT: f64 = 1e10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TokenCounts {
    /// All of the input, including what was read from a cache or written to one.
    pub(crate) input: i64,
    pub(crate) cached: i64,
    pub(crate) cache_writes: i64,
    /// All of the output, including reasoning.
    pub(crate) output: i64,
}

impl TokenCounts {
    fn plus(self, other: Self) -> Self {
        let sum = |field: fn(Self) -> i64| (field(self) + field(other)).min(MAX_COUNT as i64);
        Self {
            input: sum(|counts| counts.input),
            cached: sum(|counts| counts.cached),
            cache_writes: sum(|counts| counts.cache_writes),
            output: sum(|counts| counts.output),
        }
    }
}

#[derive(Clone, Copy, Default, Deserialize)]
struct InputDetails {
    cached_tokens: Option<f64>,
    /// LiteLLM sends both of these, with the same count.
    cache_write_tokens: Option<f64>,
    cache_creation_tokens: Option<f64>,
}

/// A `usage` object in any of the APIs.
#[derive(Clone, Copy, Default, Deserialize)]
struct Usage {
    prompt_tokens: Option<f64>,
    completion_tokens: Option<f64>,
    input_tokens: Option<f64>,
    output_tokens: Option<f64>,
    total_tokens: Option<f64>,
    cache_read_input_tokens: Option<f64>,
    cache_creation_input_tokens: Option<f64>,
    prompt_cache_hit_tokens: Option<f64>,
    prompt_tokens_details: Option<InputDetails>,
    input_tokens_details: Option<InputDetails>,
    /// What Anthropic's further passes have used, such as a compaction, which the other fields leave out.
    #[serde(default, deserialize_with = "add_up_further_passes")]
    iterations: Option<TokenCounts>,
}

fn add_up_further_passes<'de, D: Deserializer<'de>>(field: D) -> Result<Option<TokenCounts>, D::Error> {
    #[derive(Deserialize)]
    struct Pass {
        #[serde(rename = "type")]
        kind: Option<String>,
        #[serde(flatten)]
        usage: Usage,
    }
    let passes = Option::<Vec<Pass>>::deserialize(field)?.unwrap_or_default();
    let further = passes.iter().filter(|pass| pass.kind.as_ref().is_some_and(|kind| kind != "message"));
    Ok(further.map(|pass| pass.usage.counts()).reduce(TokenCounts::plus))
}

impl Usage {
    /// Streamed counts are cumulative, so a later one replaces an earlier one. Servers send 0 for "not known here".
    fn updated_by(self, later: Self) -> Self {
        let pick = |field: fn(&Self) -> Option<f64>| field(&later).filter(|&count| count > 0.0).or(field(&self));
        Self {
            prompt_tokens: pick(|usage| usage.prompt_tokens),
            completion_tokens: pick(|usage| usage.completion_tokens),
            input_tokens: pick(|usage| usage.input_tokens),
            output_tokens: pick(|usage| usage.output_tokens),
            total_tokens: pick(|usage| usage.total_tokens),
            cache_read_input_tokens: pick(|usage| usage.cache_read_input_tokens),
            cache_creation_input_tokens: pick(|usage| usage.cache_creation_input_tokens),
            prompt_cache_hit_tokens: pick(|usage| usage.prompt_cache_hit_tokens),
            prompt_tokens_details: later.prompt_tokens_details.or(self.prompt_tokens_details),
            input_tokens_details: later.input_tokens_details.or(self.input_tokens_details),
            iterations: later.iterations.or(self.iterations),
        }
    }

    fn counts(self) -> TokenCounts {
        let count = |count: Option<f64>| count.map_or(0, |count| count.clamp(0.0, MAX_COUNT) as i64);
        let details = self.prompt_tokens_details.or(self.input_tokens_details).unwrap_or_default();
        let cached =
            count(details.cached_tokens).max(count(self.cache_read_input_tokens.or(self.prompt_cache_hit_tokens)));
        let cache_writes =
            [details.cache_write_tokens, details.cache_creation_tokens, self.cache_creation_input_tokens];
        let cache_writes = cache_writes.map(count).into_iter().fold(0, i64::max);
        let output = count(self.completion_tokens.or(self.output_tokens));
        let total = count(self.total_tokens);
        let input = match (self.prompt_tokens, self.input_tokens) {
            // Some servers for embeddings report only a total.
            (None, None) => (total - output).max(0),
            // Anthropic leaves the cache out of `input_tokens`. OpenAI includes it, and has the details beside it.
            (None, own) if self.input_tokens_details.is_none() => count(own) + cached + cache_writes,
            (prompt, own) => count(prompt.or(own)),
        };
        let cached = cached.min(input);
        // Some providers leave reasoning out of the output, but not out of the total.
        let output = output.max(total - input);
        let counts = TokenCounts { input, cached, cache_writes: cache_writes.min(input - cached), output };
        counts.plus(self.iterations.unwrap_or_default())
    }
}

/// The fields that matter in a document or an event. Those that are raw have different types in different APIs.
#[derive(Deserialize)]
struct Message<'a> {
    #[serde(rename = "type", borrow)]
    kind: Option<Text<'a>>,
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    status: Option<&'a RawValue>,
    usage: Option<Usage>,
    #[serde(borrow)]
    choices: Option<&'a RawValue>,
    #[serde(borrow)]
    response: Option<&'a RawValue>,
    #[serde(borrow)]
    message: Option<&'a RawValue>,
    #[serde(borrow)]
    error: Option<&'a RawValue>,
    done: Option<bool>,
    #[serde(borrow)]
    done_reason: Option<Text<'a>>,
    prompt_eval_count: Option<f64>,
    eval_count: Option<f64>,
}

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

fn parse_nested(value: Option<&RawValue>) -> Option<Message<'_>> {
    serde_json::from_str(value?.get()).ok()
}

/// Returns whether the choices of a chunk have nothing for the client. LiteLLM sends one empty choice with the usage.
fn has_no_content(choices: &RawValue) -> bool {
    fn is_blank(value: &serde_json::Value) -> bool {
        match value {
            serde_json::Value::Array(items) => items.iter().all(is_blank),
            serde_json::Value::Object(members) => {
                members.iter().all(|(name, value)| matches!(name.as_str(), "index" | "role") || is_blank(value))
            }
            other => other.is_null() || other == "",
        }
    }
    choices.get().len() < 512 && serde_json::from_str(choices.get()).is_ok_and(|choices| is_blank(&choices))
}

/// What a response has said so far about its usage.
#[derive(Default)]
pub(crate) struct UsageReport {
    usage: Usage,
    /// Whether `usage` is complete.
    is_final: bool,
    /// Whether the response is known to have used nothing.
    is_free: bool,
    /// Whether the model has begun to respond.
    has_begun: bool,
    /// Whether `usage` is incomplete even if the response ends here.
    awaits_more: bool,
    /// Whether the response's last event has arrived.
    pub(crate) has_ended: bool,
    /// Whether a stream was ended because it went past its output limit.
    pub(crate) has_overrun: bool,
    /// The number of documents or events so far, apart from pings.
    messages: i64,

    /// The id of a response in the Responses API.
    pub(crate) response_id: Option<String>,
}

impl UsageReport {
    /// Takes a document or an event. Returns whether it is a chunk that has only the usage.
    pub(super) fn add(&mut self, text: &[u8]) -> bool {
        if text.trim_ascii() == b"[DONE]" {
            self.end();
            return false;
        }
        let Ok(message) = serde_json::from_slice::<Message<'_>>(text) else { return false };
        let kind = message.kind.as_ref().map_or("", |kind| &kind.0);
        // Some servers reject a request with the status 200, and with an error before any output.
        let is_error =
            matches!(kind, "error" | "response.failed") || (message.error.is_some() && message.status.is_none());
        self.has_begun |=
            !is_error && !matches!(kind, "ping" | "response.created" | "response.queued" | "response.in_progress");
        self.is_free = !self.has_begun && (self.is_free || is_error);
        self.messages += i64::from(kind != "ping");
        match kind {
            "message_start" => {
                self.awaits_more = true;
                self.update(parse_nested(message.message).and_then(|message| message.usage));
            }
            "message_delta" if message.usage.is_some() => {
                self.awaits_more = false;
                self.update(message.usage);
            }
            "message_stop" => self.end(),
            "response.created" | "response.queued" => {
                parse_nested(message.response).iter().for_each(|response| self.add_document(response))
            }
            "response.completed" | "response.incomplete" | "response.failed" | "response.cancelled" => {
                parse_nested(message.response).iter().for_each(|response| self.add_document(response));
                self.awaits_more = false;
                self.end();
            }
            _ => self.add_document(&message),
        }
        // With a running count, the chunk that opens a choice has no content either, and no output yet.
        let is_blank =
            |choices: &RawValue| json::is_empty(choices) || (self.has_more_output_than(0) && has_no_content(choices));
        !is_error && message.usage.is_some() && message.choices.is_none_or(is_blank)
    }

    fn add_document(&mut self, message: &Message<'_>) {
        if let Some(status) = message.status {
            self.awaits_more = matches!(status.get(), r#""queued""# | r#""in_progress""#);
            self.response_id = message.id.and_then(json::as_string).filter(|id| !id.is_empty());
        }
        let Message { prompt_eval_count: prompt_tokens, eval_count: completion_tokens, .. } = *message;
        let ollama =
            prompt_tokens.or(completion_tokens).map(|_| Usage { prompt_tokens, completion_tokens, ..Usage::default() });
        if let Some(usage) = message.usage.or(ollama) {
            self.update(Some(usage));
            // A chunk with choices can carry a running count. A whole document has none here, because it is an outline.
            self.is_final =
                !self.awaits_more && message.done != Some(false) && message.choices.is_none_or(json::is_empty);
        }
        if message.done == Some(true) {
            // Without a prompt, Ollama only loads or unloads the model.
            self.is_free = message.done_reason.as_ref().is_some_and(|reason| matches!(&*reason.0, "load" | "unload"));
            self.end();
        }
    }

    fn update(&mut self, usage: Option<Usage>) {
        self.usage = self.usage.updated_by(usage.unwrap_or_default());
    }

    /// Notes that the upstream has ended the response as it should.
    pub(super) fn end(&mut self) {
        self.has_ended = true;
        self.is_final |= !self.awaits_more;
    }

    /// Returns whether a running count is above `limit`. Anthropic's count comes only when the output is over.
    pub(super) fn has_more_output_than(&self, limit: i64) -> bool {
        self.usage.completion_tokens.is_some_and(|output| output > limit as f64)
    }

    /// Returns the number of events after the first. Each has about one token of output, or more.
    pub(crate) fn output_events(&self) -> i64 {
        (self.messages - 1).max(0)
    }

    /// Returns the counts so far, which may be incomplete.
    pub(crate) fn counts_so_far(&self) -> TokenCounts {
        self.usage.counts()
    }

    /// Returns what the whole request used, or `None` if the upstream has not said. Zeros do not count as saying so.
    pub(crate) fn final_counts(&self) -> Option<TokenCounts> {
        let counts = self.usage.counts();
        match counts == TokenCounts::default() {
            true => self.is_free.then_some(counts),
            false => self.is_final.then_some(counts),
        }
    }
}
