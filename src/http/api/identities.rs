use crate::version::Precondition;
use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::accounts::identities;
use crate::error::Result;
use crate::http::extract::{Json, Path};
use crate::http::reply::{Text, text};
use crate::http::rule::ADMIN_SESSION;
use crate::http::spec::{delete, post};
use crate::http::{Endpoint, RequestContext};
use crate::store::Actor;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        post("/api/admin/users/link/{user}", "Link a user to a subject at the identity provider")
            .requires(ADMIN_SESSION, link),
        // Unlinking counts as granting access, because the identity provider can then no longer restrict the user.
        delete("/api/admin/users/unlink/{user}", "Unlink a user from single sign-on").requires(ADMIN_SESSION, unlink),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Subject {
    /// The `sub` claim of the user's ID token.
    subject: String,
}

async fn link(actor: Actor, context: Arc<RequestContext>, user: Path<String>, body: Json<Subject>) -> Result<Text> {
    let issuer = context.app.single_sign_on()?.issuer();
    let user = identities::link(&actor, &user, issuer, &body.0.subject, &Precondition::None).await?;
    Ok(text(format!("{} is linked", user.username)))
}

async fn unlink(actor: Actor, Path(user): Path<String>) -> Result<Text> {
    identities::unlink(&actor, &user).await?;
    Ok(text("The link was removed"))
}
