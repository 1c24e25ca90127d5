//! The fields of a query string or a form.

use std::borrow::Cow;
use std::str::FromStr;

use serde::{Deserialize, Deserializer};

use crate::error::{Error, Result, quoted};

/// URL-encoded name and value pairs, which are decoded on demand.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl<'a> Fields<'a> {
    pub(crate) fn get_all(self, name: &str) -> impl Iterator<Item = Cow<'a, str>> {
        // Decoding is a large part of the cost of authorizing a request, so only pairs that may match are decoded:
        // those that start with `name`, and those whose name contains an escape.
        let may_match = move |pair: &&[u8]| {
            pair.starts_with(name.as_bytes())
                || pair.iter().take_while(|&&byte| byte != b'=').any(|byte| b"%+".contains(byte))
        };
        let pairs = self.0.split(|&byte| byte == b'&').filter(may_match).flat_map(form_urlencoded::parse);
        pairs.filter(move |(key, _)| key == name).map(|(_, value)| value)
    }

    /// Returns the first value of the field.
    pub(crate) fn get(self, name: &str) -> Option<Cow<'a, str>> {
        self.get_all(name).next()
    }

    /// Returns the field's value. A repeated field is an error, since one value could be authorized and another used.
    pub(crate) fn get_single(self, name: &str) -> Result<Option<Cow<'a, str>>> {
        let mut values = self.get_all(name);
        match (values.next(), values.next()) {
            (first, None) => Ok(first),
            _ => Err(Error::invalid(format!("{name} is given more than once"))),
        }
    }

    pub(crate) fn pairs(self) -> impl Iterator<Item = (Cow<'a, str>, Cow<'a, str>)> {
        form_urlencoded::parse(self.0)
    }

    pub(crate) fn to_vec(self) -> Vec<(String, String)> {
        self.pairs().map(|(name, value)| (name.into(), value.into())).collect()
    }

    /// Deserializes the fields into a struct. Like [`Self::get_single`], it rejects a repeated field.
    pub(crate) fn deserialize<T: Deserialize<'a>>(self) -> Result<T> {
        let deserializer = || serde_urlencoded::Deserializer::new(form_urlencoded::parse(self.0));
        // Tracking the field's name slows down a check, so it is done only to explain a failure.
        T::deserialize(deserializer()).or_else(|_| serde_path_to_error::deserialize(deserializer())).map_err(|error| {
            let cause = error.inner().to_string();
            Error::invalid(match cause.trim_end_matches('`').split_once(" field `") {
                Some(("duplicate", name)) => format!("{name} is given more than once"),
                Some(("missing", name)) => format!("The parameter {name} is missing"),
                _ => format!("{} {cause}", error.path()),
            })
        })
    }
}

/// Deserializes `true` or `false` in any case, since Python's clients send `True`.
pub(crate) fn flag<'de, D: Deserializer<'de>>(field: D) -> Result<Option<bool>, D::Error> {
    parse_field(field, "true or false")
}

pub(crate) fn whole_number<'de, T: FromStr, D: Deserializer<'de>>(field: D) -> Result<Option<T>, D::Error> {
    parse_field(field, "a whole number")
}

fn parse_field<'de, T: FromStr, D: Deserializer<'de>>(field: D, expected: &str) -> Result<Option<T>, D::Error> {
    let text = String::deserialize(field)?;
    let invalid = |_| serde::de::Error::custom(format!("must be {expected}, not {}", quoted(&text)));
    text.to_lowercase().parse().map(Some).map_err(invalid)
}
