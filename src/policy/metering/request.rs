//! Works out the most that a request to a model can use, and changes it so that the server keeps to that.
//!
//! Servers disagree about which of several fields wins, and some ignore the case of a name. Every field that any server
//! could read therefore counts, and the largest reading is taken.

use http::HeaderMap;
use serde_json::value::RawValue;

use super::edit::{ObjectEdit, Workarounds};
use super::endpoint::Api;
use super::input::InputSize;
use super::models::{ModelSettings, ModelTable, Prices};
use crate::error::{Error, Kind, Result, quoted};
use crate::policy::body::{BodyFormat, require_json};
use crate::policy::json::{self, folded, for_each_item, for_each_member};

/// The maximum number of fields in a request to a model server.
pub(in crate::policy) const MAX_FIELDS: usize = 1024;
const OUTPUT_LIMITS: [&str; 6] =
    ["max_completion_tokens", "max_new_tokens", "max_output_tokens", "max_tokens", "n_predict", "num_predict"];
const CHOICE_COUNTS: [&str; 3] = ["best_of", "n", "n_cmpl"];
/// The most input, and the most output, that one request can reserve.
const MAX_TOKENS: i64 = 1_000_000_000;

/// A request's own output limit is lowered at most this far to fit a budget. Coding agents ask for their model's
/// maximum, such as 128,000, although they rarely use a tenth of it.
const LOWEST_CUT: i64 = 16_384;

/// The most that a request can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub(crate) input: i64,
    /// Whether `input` was worked out from the body, rather than from the context size.
    pub(crate) is_from_body: bool,
    /// The output that comes on top of the limit.
    pub(crate) extra_output: i64,
    /// How many times the output limit can be used.
    pub(crate) choices: i64,
    /// The range to choose the output limit from.
    pub(crate) min_limit: i64,
    pub(crate) max_limit: i64,
    /// Whether `max_limit` is the request's own, which is kept if it fits.
    pub(crate) is_own_limit: bool,
}

impl Bounds {
    pub(crate) fn output(&self, limit: i64) -> i64 {
        self.extra_output + self.choices * limit
    }
}

struct Field<'a> {
    /// The name in lower case.
    name: String,
    /// Whether the name was written in lower case, which most servers require.
    is_exact: bool,
    value: &'a RawValue,
}

pub(crate) struct ModelRequest<'a> {
    api: Api,
    /// The body, or `None` if it is not one JSON object.
    document: Option<&'a RawValue>,
    fields: Vec<Field<'a>>,
    /// The model's canonical name, which is empty if the request names none.
    pub(crate) model: String,
    settings: ModelSettings,
    max_tokens_per_space: i64,
}

impl<'a> ModelRequest<'a> {
    /// Parses a request. `body` is `None` if it was not read in full.
    pub(crate) fn parse(api: Api, models: &ModelTable, headers: &HeaderMap, body: Option<&'a [u8]>) -> Result<Self> {
        let document = body.and_then(|body| BodyFormat::detect(headers, body).and_then(require_json).ok());
        let mut fields = Vec::with_capacity(8);
        if let Some(document) = document {
            for_each_member(document, |name, value| {
                if fields.len() == MAX_FIELDS {
                    return Err(Error::invalid(format!(
                        "A request to a model server can have at most {MAX_FIELDS} fields"
                    )));
                }
                let lower_case = folded(name).into_owned();
                fields.push(Field { is_exact: lower_case == name, name: lower_case, value });
                Ok(())
            })?;
        }
        let name = fields.iter().find(|field| field.name == "model").and_then(|field| json::as_string(field.value));
        let model = (models.server.canonical_name)(&name.unwrap_or_default()).into_owned();
        let settings = models.get(&model);
        Ok(Self { api, document, fields, model, settings, max_tokens_per_space: models.server.max_tokens_per_space })
    }

    /// Takes it that the server adds this much to the input, beyond what is stated for the model.
    pub(crate) fn expect_added_input(&mut self, tokens: i64) {
        self.settings.system_prompt_tokens += tokens;
    }

    pub(crate) fn prices(&self) -> Option<Prices> {
        self.settings.prices
    }

    fn fields_named(&self, name: &str) -> impl Iterator<Item = &Field<'a>> {
        self.fields.iter().filter(move |field| field.name == name)
    }

    /// Yields the values of the fields with these names, except for nulls.
    fn values(&self, names: &[&str]) -> impl Iterator<Item = &'a RawValue> {
        let named = self.fields.iter().filter(move |field| names.contains(&field.name.as_str()));
        named.map(|field| field.value).filter(|value| value.get() != "null")
    }

    fn is_switched_on(&self, name: &str) -> bool {
        self.values(&[name]).any(|value| !matches!(value.get(), "false" | "0" | "\"\""))
    }

    pub(crate) fn is_background(&self) -> bool {
        self.api == Api::Responses && self.is_switched_on("background")
    }

    /// Returns whether the response will have no usage unless the request is changed to ask for it.
    pub(crate) fn lacks_usage(&self) -> bool {
        let asks_for_usage = || {
            let mut options = self.fields_named("stream_options");
            options.next().is_some_and(|first| first.is_exact && includes_usage(first.value))
                && options.next().is_none()
        };
        matches!(self.api, Api::Chat | Api::Completions) && self.is_switched_on("stream") && !asks_for_usage()
    }

    /// Fails with the reason if the request's usage has no bound.
    pub(crate) fn bounds(&self) -> Result<Bounds> {
        let document = self.document.ok_or_else(|| unbounded("its body is not a JSON object"))?;
        let prompts = self.count_prompts()?;
        let mut size = InputSize::new(self.api);
        self.fields.iter().try_for_each(|field| size.add_field(&field.name, field.value))?;
        let input = self.input_bound(document.get(), &size, prompts)?;
        let own_limit = self.own_output_limit()?;
        let (min_limit, max_limit) = self.output_limit_range(own_limit, input / prompts)?;
        let counts = self.values(&CHOICE_COUNTS).map(whole_number).collect::<Result<Vec<_>>>()?;
        let choices = counts.into_iter().fold(1, i64::max).saturating_mul(prompts);
        // A summary is output, and then input for the response, which can repeat a part of the original input.
        let (input, choices) = if size.may_compact { (2 * input, choices.saturating_mul(3)) } else { (input, choices) };
        // The parts of a predicted output that the model rejects are billed as output too.
        let predicted: i64 = self.values(&["prediction"]).map(|value| value.get().len() as i64).sum();
        if choices.saturating_mul(max_limit.saturating_add(predicted).max(1)).max(input) > MAX_TOKENS {
            let message = "Under a budget, a request can ask for at most 1 billion tokens. Lower its output limit.";
            return Err(Error::new(Kind::OverBudget { is_temporary: false }, message));
        }
        let is_from_body = size.unknown.is_none();
        Ok(Bounds {
            input,
            is_from_body,
            extra_output: predicted * choices,
            choices,
            min_limit,
            max_limit,
            is_own_limit: own_limit.is_some(),
        })
    }

    /// Returns the lowest and the highest output limit that the request can be given.
    fn output_limit_range(&self, own_limit: Option<i64>, input: i64) -> Result<(i64, i64)> {
        let ModelSettings { max_output_tokens: stated, context_tokens, .. } = self.settings;
        let (min_limit, default_limit) = match (self.api, own_limit) {
            (Api::Embeddings, _) => return Ok((0, 0)),
            (Api::Compaction, _) => {
                return stated
                    .or(context_tokens)
                    .map(|size| (size, size))
                    .ok_or_else(|| self.unknown_size("no output limit"));
            }
            (_, Some(limit)) => {
                return Ok((limit.min(LOWEST_CUT.max(self.thinking_tokens().saturating_add(1))), limit));
            }
            // OpenAI rejects a limit below 16 here. These two APIs accept a limit that is above the model's own.
            (Api::Responses, None) => (16, 32_768),
            (Api::Ollama, None) => (1, 32_768),
            (_, None) => (1, 4096),
        };
        // vLLM rejects a limit that does not fit beside the input. The real input is usually far below its bound.
        let room = context_tokens.map_or(i64::MAX, |context| (context - input).max(context / 8));
        Ok((min_limit, stated.unwrap_or(default_limit).min(room).max(min_limit)))
    }

    /// Returns the output that is set aside for thinking, which Anthropic requires the limit to be above.
    fn thinking_tokens(&self) -> i64 {
        #[derive(serde::Deserialize)]
        struct Thinking {
            budget_tokens: i64,
        }
        let parse =
            |value: &RawValue| serde_json::from_str(value.get()).ok().map(|thinking: Thinking| thinking.budget_tokens);
        self.values(&["thinking"]).find_map(parse).unwrap_or(0)
    }

    /// Counts the prompts, each of which gets its own context and its own output. A list of numbers is one prompt.
    fn count_prompts(&self) -> Result<i64> {
        let mut count = 0;
        for list in self.values(if self.api == Api::Embeddings { &["input", "prompt"] } else { &["prompt"] }) {
            for_each_item(list, |item| {
                count += i64::from(item.get().starts_with(['"', '[', '{']));
                Ok(())
            })?;
        }
        Ok(count.max(1))
    }

    fn input_bound(&self, body: &str, size: &InputSize, prompts: i64) -> Result<i64> {
        if size.names_other_model || self.model.contains(',') {
            return Err(unbounded("it names more than one model"));
        }
        let context = self.settings.context_tokens.map(|context| context.saturating_mul(prompts));
        if let Some(unknown) = size.unknown {
            return context.ok_or_else(|| self.unknown_size(unknown));
        }
        let spaces = match self.max_tokens_per_space - 1 {
            0 => 0,
            extra => extra * memchr::memchr_iter(b' ', body.as_bytes()).count() as i64,
        };
        // Each further prompt gets its own copy of the suffix and of the system prompt.
        let suffix: i64 = self.values(&["suffix"]).map(|suffix| suffix.get().len() as i64).sum();
        let added = suffix * self.max_tokens_per_space * (prompts - 1) + self.settings.system_prompt_tokens * prompts;
        let bound = body.len() as i64 + spaces + size.extra_tokens + added;
        Ok(context.map_or(bound, |context| context.min(bound)))
    }

    fn unknown_size(&self, what: &str) -> Error {
        let advice = format!("An admin can allow that by stating context_tokens for the model {}", quoted(&self.model));
        unbounded(&format!("it has {what}. {advice}"))
    }

    /// Returns the largest output limit that the request sets, or `None` if it sets none.
    fn own_output_limit(&self) -> Result<Option<i64>> {
        let mut limits: Vec<&RawValue> = self.values(&OUTPUT_LIMITS).collect();
        for options in self.values(&["options"]) {
            for_each_member(options, |name, value| {
                limits.extend((folded(name) == "num_predict" && value.get() != "null").then_some(value));
                Ok(())
            })?;
        }
        let limits = limits.into_iter().map(whole_number).collect::<Result<Vec<_>>>()?;
        Ok(limits.into_iter().max().filter(|&limit| limit > 0))
    }

    /// Returns the body to forward, or `None` if it needs no change. `output_limit` is the limit that was reserved for,
    /// if there is a budget.
    pub(crate) fn rewrite(&self, output_limit: Option<i64>, workarounds: Workarounds) -> Result<Option<Vec<u8>>> {
        let Some(document) = self.document else { return Ok(None) };
        let mut edit = ObjectEdit::default();
        if self.lacks_usage() && !(workarounds.omit_stream_options && self.adds_stream_options()) {
            let mut options = ObjectEdit::default();
            options.set("include_usage", "true".to_owned());
            edit.set("stream_options", options.apply(self.values(&["stream_options"]).last())?);
        }
        if let Some(limit) = output_limit {
            self.enforce_limit(&mut edit, limit, workarounds)?;
        }
        (!edit.is_empty()).then(|| edit.apply(Some(document)).map(String::into_bytes)).transpose()
    }

    /// Sets the limit that every server of this API reads, and removes the values that some take to mean "no limit".
    fn enforce_limit(&self, edit: &mut ObjectEdit, limit: i64, workarounds: Workarounds) -> Result {
        let field = match self.api {
            Api::Embeddings | Api::Compaction => return Ok(()),
            Api::Responses => "max_output_tokens",
            Api::Ollama => "options",
            Api::Chat if workarounds.omit_max_tokens && !self.sets("max_tokens") => "max_completion_tokens",
            Api::Chat | Api::Completions | Api::Messages => "max_tokens",
        };
        for name in OUTPUT_LIMITS.into_iter().filter(|name| self.fields_named(name).next().is_some()) {
            if !self.sets(name) {
                edit.remove(name);
            } else if self.values(&[name]).any(|value| value.get().parse().is_ok_and(|own: i64| own > limit)) {
                edit.set(name, limit.to_string());
            }
        }
        if field == "options" || self.values(&["options"]).any(json::is_object) {
            let mut options = ObjectEdit::default();
            options.set("num_predict", limit.to_string());
            edit.set("options", options.apply(self.values(&["options"]).last())?);
        }
        if field != "options" && !self.sets(field) {
            edit.set(field, limit.to_string());
        }
        Ok(())
    }

    /// Returns whether the request has this output limit in a form that all servers read, and none as "no limit".
    fn sets(&self, name: &str) -> bool {
        let is_limit =
            |field: &Field<'_>| field.is_exact && field.value.get().parse().is_ok_and(|limit: i64| limit > 0);
        self.fields_named(name).next().is_some() && self.fields_named(name).all(is_limit)
    }

    /// Returns whether a rejection of `stream_options` could only be about the one that is added.
    fn adds_stream_options(&self) -> bool {
        let streams_plainly = self.fields_named("stream").all(|field| field.is_exact && field.value.get() == "true");
        self.lacks_usage() && streams_plainly && self.values(&["stream_options"]).next().is_none()
    }

    /// Returns the workarounds that would change what [`Self::rewrite`] adds to this request.
    pub(crate) fn possible_workarounds(&self, has_budget: bool) -> Workarounds {
        Workarounds {
            omit_max_tokens: has_budget && self.api == Api::Chat && !self.sets("max_tokens"),
            omit_stream_options: self.adds_stream_options(),
        }
    }
}

fn includes_usage(options: &RawValue) -> bool {
    let mut readings = Vec::new();
    let walked = for_each_member(options, |name, value| {
        readings.extend((folded(name) == "include_usage").then_some(name == "include_usage" && value.get() == "true"));
        Ok(())
    });
    walked.is_ok() && readings == [true]
}

/// Rounds a number up. A number below 1 gives 0, because a server could round it down to "no limit".
fn whole_number(value: &RawValue) -> Result<i64> {
    let number: f64 = value.get().parse().map_err(|_| unbounded("an output limit or a count in it is not a number"))?;
    Ok(if number < 1.0 { 0 } else { number.ceil() as i64 })
}

fn unbounded(reason: &str) -> Error {
    Error::forbidden(format!("A budget applies, and the cost of this request cannot be bounded, because {reason}"))
}
