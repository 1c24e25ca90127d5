//! The card for linking the viewer's own account to the identity provider.

use leptos::either::Either;
use leptos::prelude::*;

use crate::accounts::identities;
use crate::clock::Timestamp;
use crate::error::Result;
use crate::sso::SignInAttempt;
use crate::ui::components::sso_warnings::SignInAgain;
use crate::ui::context::PageContext;
use crate::ui::cookies;
use crate::ui::kit::{Badge, Card, LinkButton, Muted, Tone};

pub(super) enum LinkStatus {
    Linked { issuer: String, suspension_time: Option<Timestamp> },
    Unlinked { href: String },
}

impl LinkStatus {
    /// Returns `None` if the server has no single sign-on.
    pub(super) async fn load(context: &PageContext) -> Result<Option<Self>> {
        let actor = context.actor()?;
        let Some(sso) = &context.request.app.sso else { return Ok(None) };
        let proof = SignInAttempt::link_proof(&cookies::SESSION.get(&context.request).unwrap_or_default());
        let identity = identities::find_for_user(&actor, actor.id()?).await?;
        Ok(Some(match identity.filter(|identity| identity.issuer == sso.issuer()) {
            Some(identity) => Self::Linked { suspension_time: sso.suspension_time(&identity), issuer: identity.issuer },
            None => Self::Unlinked { href: format!("/login/oidc?link={proof}") },
        }))
    }
}

#[component]
pub(super) fn SsoCard(status: LinkStatus) -> impl IntoView {
    let state = match status {
        LinkStatus::Linked { issuer, suspension_time } => Either::Left(view! {
            {suspension_time.map(|at| view! { <SignInAgain at /> })}
            <p>
                <Badge tone=Tone::Good>"Linked"</Badge>
                " "
                <Muted>{issuer}</Muted>
            </p>
        }),
        LinkStatus::Unlinked { href } => Either::Right(view! {
            <div class="spread">
                <p>
                    <Badge>"Not linked"</Badge>
                </p>
                <LinkButton href small=true>
                    "Link your account"
                </LinkButton>
            </div>
        }),
    };
    let lead = "Sign in to this account through your organisation's identity provider.";
    view! {
        <Card id="sso" title="Single sign-on" lead>
            {state}
        </Card>
    }
}
