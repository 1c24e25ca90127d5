//! What a service's `models` table states about each model: its prices and its sizes.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::ModelServer;
use super::report::TokenCounts;
use crate::error::quoted;
use crate::money::Money;
use crate::policy::invisible::require_visible;

const MAX_MODELS: usize = 1000;
const MAX_PRICE: f64 = 1e6;
const MAX_SIZE: i64 = 1_000_000_000;
/// The name of the entry for all models that have none of their own.
const ANY_MODEL: &str = "*";

/// A model's entry as it is written in a policy file.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::policy) struct ModelEntry {
    input_price: Option<f64>,
    cached_price: Option<f64>,
    cache_write_price: Option<f64>,
    output_price: Option<f64>,
    context_tokens: Option<i64>,
    max_output_tokens: Option<i64>,
    system_prompt_tokens: Option<i64>,
}

/// The prices of a million tokens, in billionths. They are stored as JSON, so their names must never change.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Prices {
    input: i64,
    cached: i64,
    cache_write: i64,
    output: i64,
}

impl Prices {
    pub(crate) fn cost(&self, counts: TokenCounts) -> Money {
        let TokenCounts { input, cached, cache_writes, output } = counts;
        let uncached = (input - cached - cache_writes).max(0);
        total(&[(uncached, self.input), (cached, self.cached), (cache_writes, self.cache_write), (output, self.output)])
    }

    /// Returns the most that this many tokens can cost, whichever way the input is cached.
    pub(crate) fn highest_cost(&self, input: i64, output: i64) -> Money {
        total(&[(input, self.input.max(self.cached).max(self.cache_write)), (output, self.output)])
    }
}

fn total(items: &[(i64, i64)]) -> Money {
    let cost = |&(count, price): &(i64, i64)| u128::from(count.unsigned_abs()) * u128::from(price.unsigned_abs());
    Money(items.iter().map(cost).sum::<u128>().div_ceil(1_000_000).try_into().unwrap_or(i64::MAX))
}

#[derive(Clone, Copy, Default)]
pub(crate) struct ModelSettings {
    pub(super) prices: Option<Prices>,
    pub(super) context_tokens: Option<i64>,
    pub(super) max_output_tokens: Option<i64>,
    /// The size of the text that the server puts before every prompt.
    pub(super) system_prompt_tokens: i64,
}

impl TryFrom<ModelEntry> for ModelSettings {
    type Error = String;

    fn try_from(entry: ModelEntry) -> Result<Self, String> {
        let price = |key: &str, price: Option<f64>| {
            let parse = |price: f64| Money::from_decimal(price).filter(|_| price <= MAX_PRICE).map(|money| money.0);
            let invalid = || format!("{key} is the price of a million tokens, from 0 to {MAX_PRICE}");
            price.map(|price| parse(price).ok_or_else(invalid)).transpose()
        };
        let size = |key: &str, size: Option<i64>| match size {
            None | Some(1..=MAX_SIZE) => Ok(size),
            Some(_) => Err(format!("{key} must be from 1 to {MAX_SIZE}")),
        };
        let cached = price("cached_price", entry.cached_price)?;
        let cache_write = price("cache_write_price", entry.cache_write_price)?;
        let prices = match (price("input_price", entry.input_price)?, price("output_price", entry.output_price)?) {
            (Some(input), Some(output)) => Some(Prices {
                input,
                cached: cached.unwrap_or(input),
                cache_write: cache_write.unwrap_or(input),
                output,
            }),
            (None, None) if cached.or(cache_write).is_none() => None,
            _ => return Err("a model with prices needs both input_price and output_price, which can be 0".to_owned()),
        };
        Ok(Self {
            prices,
            context_tokens: size("context_tokens", entry.context_tokens)?,
            max_output_tokens: size("max_output_tokens", entry.max_output_tokens)?,
            system_prompt_tokens: size("system_prompt_tokens", entry.system_prompt_tokens)?.unwrap_or(0),
        })
    }
}

/// The models of one service.
pub(crate) struct ModelTable {
    pub(super) server: ModelServer,
    by_name: HashMap<String, ModelSettings>,
}

impl ModelTable {
    pub(in crate::policy) fn new(server: ModelServer) -> Self {
        Self { server, by_name: HashMap::new() }
    }

    pub(in crate::policy) fn add(&mut self, name: &str, entry: ModelEntry) -> Result<(), String> {
        require_visible(name).map_err(|cause| format!("its name {cause}"))?;
        if self.by_name.len() == MAX_MODELS {
            return Err(format!("a service can list at most {MAX_MODELS} models"));
        }
        if name.contains(ANY_MODEL) && name != ANY_MODEL {
            return Err("a name must be exact, or \"*\" for all other models".to_owned());
        }
        let name = (self.server.canonical_name)(name.trim());
        match self.by_name.insert(name.clone().into_owned(), entry.try_into()?) {
            Some(_) => Err(format!("the model {} is listed twice", quoted(&name))),
            None => Ok(()),
        }
    }

    pub(super) fn get(&self, name: &str) -> ModelSettings {
        // Without a name, the server chooses the model, which could be any of those that are listed.
        let other = || self.by_name.get(ANY_MODEL).filter(|_| !name.is_empty());
        self.by_name.get(name).or_else(other).copied().unwrap_or_default()
    }

    pub(crate) fn has_prices(&self) -> bool {
        self.by_name.values().any(|settings| settings.prices.is_some())
    }
}
