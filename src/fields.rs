//! The fields of a query string or a form.

use std::borrow::Cow;

use crate::error::{Error, Result, quoted};

/// URL-encoded name and value pairs, which are decoded on demand.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl<'a> Fields<'a> {
    pub(crate) fn get_all(self, name: &str) -> impl Iterator<Item = Cow<'a, str>> {
        // Decoding is a large part of the cost of authorizing a request, so only pairs that may match are decoded.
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

    pub(crate) fn parse<T: std::str::FromStr>(self, name: &str, expected: &str) -> Result<Option<T>> {
        let parse = |text: Cow<'_, str>| {
            text.to_lowercase()
                .parse()
                .map_err(|_| Error::invalid(format!("{name} must be {expected}, not {}", quoted(&text))))
        };
        self.get_single(name)?.map(parse).transpose()
    }
}
