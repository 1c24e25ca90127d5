//! The banners that warn when the identity provider has stopped confirming the viewer, or most of an admin's team.

use leptos::prelude::*;

use crate::accounts::identities;
use crate::clock::Timestamp;
use crate::error::Result;
use crate::ui::context::PageContext;
use crate::ui::kit::{Callout, LinkButton, Time, TimeStyle, Tone};

#[derive(Default)]
pub(crate) struct SsoWarnings {
    /// When the viewer will be suspended. It is set only once they are due a warning, so a short outage shows nothing.
    suspension_time: Option<Timestamp>,
    mass_failure: Option<String>,
}

impl SsoWarnings {
    pub(crate) async fn load(context: &PageContext) -> Result<Self> {
        let Some(sso) = &context.request.app.sso else { return Ok(Self::default()) };
        let actor = context.actor()?;
        let identity = identities::find_for_user(&actor, actor.id()?).await?;
        let warned = identity.filter(|identity| identity.warned_at.is_some());
        Ok(Self {
            suspension_time: warned.and_then(|identity| sso.suspension_time(&identity)),
            mass_failure: sso.mass_failure(&actor).await?,
        })
    }
}

#[component]
pub(crate) fn SsoBanners(warnings: SsoWarnings) -> impl IntoView {
    view! {
        {warnings.suspension_time.map(|at| view! { <SignInAgain at /> })}
        {warnings.mass_failure.map(|failure| view! { <MassFailure failure /> })}
    }
}

/// Asks the viewer to sign in through the identity provider before their tokens are suspended at `at`.
#[component]
pub(crate) fn SignInAgain(at: Timestamp) -> impl IntoView {
    view! {
        <Callout tone=Tone::Warning>
            <div class="spread">
                <p>
                    "Scopekey cannot confirm your account with your identity provider. Unless you sign in again, your tokens will be suspended on "
                    <Time at style=TimeStyle::Minute /> "."
                </p>
                <LinkButton href="/login/oidc?next=/account" small=true>
                    "Sign in again"
                </LinkButton>
            </div>
        </Callout>
    }
}

#[component]
fn MassFailure(failure: String) -> impl IntoView {
    view! {
        <Callout tone=Tone::Bad>
            <strong>"Scopekey cannot confirm most people with your identity provider."</strong>
            {format!(
                " {failure} Until that is fixed, disable anyone who leaves, because Scopekey cannot tell who has.",
            )}
        </Callout>
    }
}
