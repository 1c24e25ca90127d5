//! The form fields for setting up two-factor authentication (2FA) and for entering its codes.

use leptos::prelude::*;

use crate::accounts::two_factor::TotpSeed;
use crate::error::Result;
use crate::ui::context::PageContext;
use crate::ui::kit::{Callout, Copyable, Hidden, InputKind, QrCode, TextField, Tone};

#[component]
pub(crate) fn CodeField(
    #[prop(default = "code")] name: &'static str,
    #[prop(default = "Code")] label: &'static str,
) -> impl IntoView {
    let hint = "From your authenticator app, or one of your recovery codes.";
    view! { <TextField name label kind=InputKind::OneTimeCode hint required=true /> }
}

/// A TOTP secret for an authenticator app. It is stored only after the user proves with a code that the app has it.
pub(crate) struct TotpSetup {
    secret: String,
    url: String,
}

impl TotpSetup {
    /// Generates a secret. If the form is being shown again, reuses the posted one, which the user has already scanned.
    pub(crate) fn new(context: &PageContext, email: &str) -> Result<Self> {
        let posted = context.form_fields().get("secret").and_then(|text| TotpSeed::from_base32(&text).ok());
        let seed = posted.unwrap_or_else(TotpSeed::generate);
        Ok(Self { secret: seed.to_base32(), url: seed.url(email)? })
    }
}

#[component]
pub(crate) fn TotpSetupFields(setup: TotpSetup) -> impl IntoView {
    let TotpSetup { secret, url } = setup;
    let hint = "The six digits that it shows now.";
    view! {
        <Hidden name="secret" value=secret.clone() />
        <QrCode text=url label="QR code for an authenticator app" />
        <Copyable id="totp-key" title="Or type in this key" text=secret />
        <TextField name="code" label="Code from the app" kind=InputKind::OneTimeCode hint required=true />
    }
}

#[component]
pub(crate) fn RecoveryCodes(codes: Vec<String>) -> impl IntoView {
    view! {
        <Callout tone=Tone::Warning>
            "Keep these apart from your phone. Each works once in place of its code. They will not be shown again."
        </Callout>
        <Copyable id="recovery-codes" title="Recovery codes" text=codes.join("\n") />
    }
}
