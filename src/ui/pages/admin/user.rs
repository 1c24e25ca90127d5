//! The page of one user: their permissions, what they have been doing, how they sign in, and their storage.

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;

use super::limits::UserLimitCard;
use super::permissions::AdminBanner;
use super::storage::StorageCard;
use super::user_actions::{ActionButton, ActionButtons, RevokeButtons, RoleBadges, UserAction, action_dialog};
use super::user_activity::{Activity, ActivityCards};
use crate::accounts::identities::{self, Identity};
use crate::accounts::users::{self, User};
use crate::accounts::{quota, two_factor};
use crate::clock::Timestamp;
use crate::error::Result;
use crate::ui::components::admin_revoke;
use crate::ui::components::permission_sources::{PermissionSources, SourcesCard};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    BackLink, Badge, Button, Callable, Callout, Card, Fact, Facts, Form, Heading, TextField, TimeOrNever, Tone,
};
use crate::ui::page::PageContent;

#[server]
async fn link_user(subject: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let actor = context.actor()?;
    let issuer = context.request.app.single_sign_on()?.issuer();
    identities::link(&actor, context.path_param("user"), issuer, &subject, &context.precondition()).await?;
    Ok(FormResult::done("Account linked."))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let actor = context.actor()?;
    let user = users::get(&actor, context.path_param("user")).await?;
    let sources = PermissionSources::load(&context, &user.username, None).await?;
    let activity = Activity::load(&context, &user).await?;
    let usage = quota::usage(&actor, user.id).await?;
    let limits = context.permit()?.user_limits(user.id).await?;
    let has_two_factor = two_factor::status(&actor, user.id).await?.enabled;
    let identity = identities::find_for_user(&actor, user.id).await?;
    let sso = context.request.app.sso.as_ref();
    let shows_sso = identity.is_some() || (sso.is_some() && !user.is_service_account);
    let suspension_time = sso.zip(identity.as_ref()).and_then(|(sso, identity)| sso.suspension_time(identity));
    let suspension_time = suspension_time.filter(|_| !user.disabled);
    let User { username, email, is_admin, disabled, is_service_account, has_password, .. } = user.clone();
    let (back_url, back_text) =
        if is_service_account { ("/admin/service_accounts", "Service accounts") } else { ("/admin/users", "Users") };
    let revoke = admin_revoke::dialog(&context).await?;
    let badges = view! { <RoleBadges user=user.clone() /> };
    let content = view! {
        <BackLink href=back_url text=back_text />
        <div class="spread">
            <Heading title=username.clone()>{badges}" "{email}</Heading>
            <div class="buttons">
                <ActionButtons user />
                <RevokeButtons username=username.clone() is_disabled=disabled />
            </div>
        </div>
        {is_admin.then(|| view! { <AdminBanner /> })}
        <SourcesCard sources />
        <UserLimitCard limits />
        <ActivityCards activity />
        {has_password.then(|| view! { <TwoFactorCard username=username.clone() is_enabled=has_two_factor /> })}
        {shows_sso.then(|| view! { <IdentityCard username=username.clone() identity suspension_time /> })}

        <StorageCard usage />
    };
    Ok(PageContent::new(username, content).with_dialog(action_dialog(&context)).with_dialog(revoke))
}

#[component]
fn TwoFactorCard(username: String, is_enabled: bool) -> impl IntoView {
    let (tone, state) = if is_enabled { (Tone::Good, "On") } else { (Tone::Neutral, "Off") };
    view! {
        <Card id="second-factor" title="Two-factor authentication">
            <div class="spread">
                <p>
                    <Badge tone>{state}</Badge>
                </p>
                {is_enabled.then(|| view! { <ActionButton action=UserAction::ResetSecondFactor username /> })}
            </div>
        </Card>
    }
}

#[component]
fn IdentityCard(username: String, identity: Option<Identity>, suspension_time: Option<Timestamp>) -> impl IntoView {
    let state = match identity {
        Some(identity) => Either::Left(view! { <LinkedIdentity username identity suspension_time /> }),
        None => Either::Right(view! {
            <p class="muted">
                "This account is not linked. To link it, enter the user's ID at your identity provider, which is called their subject. They see it when single sign-on rejects them, and it is also in the audit log."
            </p>
            <Form name="link" function=LinkUser::FUNCTION version=identities::version(None)>
                <div class="inline">
                    <TextField name="subject" label="Subject" required=true />
                    <Button>"Link account"</Button>
                </div>
            </Form>
        }),
    };
    view! {
        <Card id="sso" title="Single sign-on">
            {state}
        </Card>
    }
}

#[component]
fn LinkedIdentity(username: String, identity: Identity, suspension_time: Option<Timestamp>) -> impl IntoView {
    let Identity { issuer, subject, has_left, checked_at, unconfirmed_cause, .. } = identity;
    let cause = unconfirmed_cause.map(|cause| format!(" At the last check, {cause}.")).unwrap_or_default();
    let warning = match suspension_time {
        Some(at) => Some(format!(
            "Scopekey cannot confirm this user with your identity provider.{cause} Unless they are confirmed or sign in \
             with single sign-on, they will be disabled on {}.",
            at.format_date_time()
        )),
        None => has_left.then(|| {
            format!(
                "This user is disabled because your identity provider does not confirm them.{cause} They will be \
                 enabled again when it does."
            )
        }),
    };
    let last_confirmed = view! { <TimeOrNever at=checked_at /> };
    view! {
        {warning.map(|text| view! { <Callout tone=Tone::Warning>{text}</Callout> })}
        <Facts>
            <Fact name="Issuer">{issuer}</Fact>
            <Fact name="Subject">
                <code>{subject}</code>
            </Fact>
            <Fact name="Last confirmed">{last_confirmed}</Fact>
        </Facts>
        <div>
            <ActionButton action=UserAction::Unlink username />
        </div>
    }
}
