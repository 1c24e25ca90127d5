//! The card for linking the viewer's own account to the identity provider.

use leptos::either::Either;
use leptos::prelude::*;

use crate::accounts::identities;
use crate::error::Result;
use crate::sso::Attempt;
use crate::ui::cookies;
use crate::ui::kit::{Badge, Card, LinkButton, Muted, Tone};
use crate::ui::visit::Visit;

pub(super) enum Linking {
    Done { issuer: String },
    Offered { href: String },
}

impl Linking {
    /// Returns `None` if the server has no single sign-on.
    pub(super) async fn load(context: &Visit) -> Result<Option<Self>> {
        let actor = context.actor()?;
        let Some(sso) = &context.call.app.sso else { return Ok(None) };
        let proof = Attempt::link_proof(&cookies::SIGN_IN.get(&context.call).unwrap_or_default());
        Ok(Some(match identities::of(&actor, actor.id()?).await?.filter(|identity| identity.issuer == sso.issuer()) {
            Some(identity) => Self::Done { issuer: identity.issuer },
            None => Self::Offered { href: format!("/login/oidc?link={proof}") },
        }))
    }
}

#[component]
pub(super) fn LinkingCard(linking: Linking) -> impl IntoView {
    let state = match linking {
        Linking::Done { issuer } => Either::Left(view! {
            <p>
                <Badge tone=Tone::Good>"Linked"</Badge>
                " "
                <Muted>{issuer}</Muted>
            </p>
        }),
        Linking::Offered { href } => Either::Right(view! {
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
    view! {
        <Card
            id="sso"
            title="Single sign-on"
            lead="Sign in to this account through your organisation's identity provider."
        >
            {state}
        </Card>
    }
}
