//! The fields and push options that a service's configuration allows although its protocol denies them by default.

use std::sync::Arc;

use super::invisible::require_visible;
use crate::error::quoted;

const MAX_NAMES: usize = 256;
const MAX_NAME_BYTES: usize = 128;

/// The allowed names. A name that ends in `*` allows every name with that prefix.
#[derive(Clone, Default)]
pub(crate) struct Exceptions(Arc<[String]>);

impl Exceptions {
    pub(super) fn parse(input: &[String]) -> Result<Self, String> {
        if input.len() > MAX_NAMES {
            return Err(format!("it can list at most {MAX_NAMES} names"));
        }
        let parse_one = |input: &String| {
            let name = input.trim();
            require_visible(name).map_err(|cause| format!("{} {cause}", quoted(input)))?;
            let has_inner_star = name.strip_suffix('*').unwrap_or(name).contains('*');
            if !(1..=MAX_NAME_BYTES).contains(&name.len()) || has_inner_star || name.contains(['=', ',', ' ']) {
                let advice = format!("List each name by itself and without a value, in 1 to {MAX_NAME_BYTES} bytes");
                return Err(format!("{} is not a name. {advice}. It may end in *", quoted(input)));
            }
            Ok(name.to_owned())
        };
        input.iter().map(parse_one).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn allows(&self, name: &str) -> bool {
        self.0.iter().any(|listed| listed.strip_suffix('*').map_or(listed == name, |start| name.starts_with(start)))
    }
}
