//! The fields and push options that a service's configuration allows although its protocol denies them by default.

use std::sync::Arc;

use super::invisible::require_visible;
use crate::error::quoted;

const MAX_NAMES: usize = 256;
const MAX_NAME_BYTES: usize = 128;

/// A name that ends in `*` stands for every name that begins with the rest of it.
#[derive(Clone, Default)]
pub(crate) struct Exceptions(Arc<[String]>);

impl Exceptions {
    pub(super) fn parse(typed: &[String]) -> Result<Self, String> {
        if typed.len() > MAX_NAMES {
            return Err(format!("it can list at most {MAX_NAMES} names"));
        }
        let parse_one = |typed: &String| {
            let name = typed.trim();
            require_visible(name).map_err(|cause| format!("{} {cause}", quoted(typed)))?;
            let has_inner_star = name.strip_suffix('*').unwrap_or(name).contains('*');
            if !(1..=MAX_NAME_BYTES).contains(&name.len()) || has_inner_star || name.contains(['=', ',', ' ']) {
                return Err(format!(
                    "{} is not a name. List each name by itself and without a value, in 1 to {MAX_NAME_BYTES} bytes. \
                     It may end in *",
                    quoted(typed)
                ));
            }
            Ok(name.to_owned())
        };
        typed.iter().map(parse_one).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn allow(&self, name: &str) -> bool {
        self.0.iter().any(|listed| listed.strip_suffix('*').map_or(listed == name, |start| name.starts_with(start)))
    }
}
