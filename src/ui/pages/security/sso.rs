//! Linking one's own account to the identity provider.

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
    /// `None` on a server without single sign-on.
    pub(super) async fn load(visit: &Visit) -> Result<Option<Self>> {
        let (Some(sso), actor) = (&visit.call.app.sso, visit.actor()?) else { return Ok(None) };
        let proof = Attempt::link_proof(&cookies::SIGN_IN.get(&visit.call).unwrap_or_default());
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
