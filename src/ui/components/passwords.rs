use leptos::prelude::*;

use crate::accounts::passwords::MIN_CHARS;
use crate::error::{Error, Result};
use crate::ui::kit::{Checkbox, InputKind, TextField};

#[component]
pub(crate) fn NewPasswordFields(label: &'static str) -> impl IntoView {
    let password_hint = format!("Use at least {MIN_CHARS} characters.");
    view! {
        <TextField name="password" label kind=InputKind::NewPassword hint=password_hint required=true />
        <TextField name="repeated" label="Confirm password" kind=InputKind::NewPassword required=true />
    }
}

pub(crate) fn require_match(password: &str, repeated: &str) -> Result {
    if password == repeated {
        Ok(())
    } else {
        Err(Error::invalid("The passwords do not match.").with_field("repeated"))
    }
}

/// Offers to revoke all tokens along with a new password. The field's name is `revoke_all`.
#[component]
pub(crate) fn RevokeTokensField() -> impl IntoView {
    view! {
        <Checkbox
            name="revoke_all"
            label="Also revoke all of my tokens"
            hint="Choose this if someone else may have had access to your account. Otherwise your tokens keep working."
        />
    }
}
