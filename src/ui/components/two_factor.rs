//! The form fields for setting up two-factor authentication (2FA) and for entering its codes.

use leptos::prelude::*;

use crate::accounts::two_factor::TotpSeed;
use crate::error::Result;
use crate::secret::random_text;
use crate::ui::context::PageContext;
use crate::ui::cookies::{self, Cookie};
use crate::ui::kit::{Callout, Copyable, Hidden, InputKind, QrCode, TextField, Tone};

#[component]
pub(crate) fn CodeField(
    #[prop(default = "code")] name: &'static str,
    #[prop(default = "Code")] label: &'static str,
) -> impl IntoView {
    let hint = "Enter the code from your authenticator app, or one of your recovery codes.";
    view! { <TextField name label kind=InputKind::OneTimeCode hint required=true /> }
}

/// A TOTP secret for an authenticator app. It is stored only after the user proves with a code that the app has it.
pub(crate) struct TotpSetup {
    secret: String,
    url: String,
}

impl TotpSetup {
    /// Returns the same secret until [`Self::finish`], so that reloading the page does not replace one that the user has
    /// scanned. It is derived from a random cookie, and from `credential`, the cookie that identifies the user.
    pub(crate) fn new(context: &PageContext, email: &str, credential: &Cookie) -> Result<Self> {
        let nonce = cookies::TOTP_NONCE.get(&context.request).unwrap_or_else(|| random_text(32));
        cookies::TOTP_NONCE.set(&nonce);
        let seed = match context.form_fields().get("secret").and_then(|text| TotpSeed::from_base32(&text).ok()) {
            Some(posted) => posted,
            None => TotpSeed::derive(&credential.get(&context.request).unwrap_or_else(|| random_text(32)), &nonce)?,
        };
        Ok(Self { secret: seed.to_base32(), url: seed.url(email)? })
    }

    pub(crate) fn finish() {
        cookies::TOTP_NONCE.remove();
    }
}

#[component]
pub(crate) fn TotpSetupFields(setup: TotpSetup) -> impl IntoView {
    let TotpSetup { secret, url } = setup;
    let hint = "Enter the six digits that your authenticator app shows.";
    view! {
        <Hidden name="secret" value=secret.clone() />
        <QrCode text=url label="QR code for an authenticator app" />
        <Copyable id="totp-key" title="Or enter this setup key in the app" text=secret />
        <TextField name="code" label="Code from the app" kind=InputKind::OneTimeCode hint required=true />
    }
}

#[component]
pub(crate) fn RecoveryCodes(codes: Vec<String>) -> impl IntoView {
    view! {
        <Callout tone=Tone::Warning>
            "Save these codes somewhere other than your phone. If you lose your authenticator app, each code lets you sign in once. They will not be shown again."
        </Callout>
        <Copyable id="recovery-codes" title="Recovery codes" text=codes.join("\n") />
    }
}
