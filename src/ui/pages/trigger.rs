use std::sync::Arc;

use leptos::prelude::*;

use super::trigger_deliveries::DeliveriesCard;
use super::trigger_form::{AccessBadge, TriggerFields, TriggerForm, list_url};
use crate::clock::pluralize;
use crate::error::Result;
use crate::scope::Action;
use crate::ui::components::new_secret;
use crate::ui::components::revoke::{Revocation, RevokeDialog};
use crate::ui::components::shared_token::{SharedTokens, SharedTokensCard};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::url_encode;
use crate::ui::kit::{BackLink, ButtonStyle, Callable, Card, Confirmation, Copyable, DialogButton, Heading};
use crate::ui::page::PageContent;
use crate::workspace::shared_tokens;
use crate::workspace::triggers::{self, Trigger};

fn route_url(context: &PageContext, path: &str) -> String {
    format!("{}/api/r/{}", context.request.base_url(), url_encode(path))
}

#[server]
async fn delete_trigger() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    context.request.app.triggers().delete(context.permit()?, context.path_param("path")).await?;
    Ok(FormResult::done_at(list_url(&context), "The trigger was deleted, and its tokens were revoked."))
}

#[server]
async fn create_trigger_token(form_id: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let (issued, settings) = shared_tokens::for_trigger(context.permit()?, context.path_param("path"), form_id).await?;
    let method = settings.methods().first().copied().unwrap_or_default();
    let url = route_url(&context, &settings.path);
    Ok(FormResult::NewSecret(new_secret::for_shared_token("Your trigger token", &issued, method, &url)))
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let permit = context.permit()?;
    let path = context.path_param("path");
    let Trigger { settings, edited_by, .. } = triggers::get(permit, path).await?;
    let may_edit = permit.allows(triggers::need(Action::Write, path));
    let may_run = permit.allows(settings.target().run_need());
    // A trigger's token has only the read scope on the trigger's path, which is the scope that calling it requires.
    let tokens = SharedTokens::load(&context, &triggers::need(Action::Read, path), may_run).await?;
    let edit_form = if may_edit { Some(TriggerForm::load(&context, Some(&settings)).await?) } else { None };
    let deliveries = if may_edit { Some(context.request.app.deliveries.list(permit, path).await?) } else { None };
    let delete_dialog = match context.dialog_target("delete") {
        Some(_) => {
            let token_count = triggers::count_tokens(permit, path).await?;
            Some(view! { <DeleteDialog path=path.to_owned() token_count /> })
        }
        None => None,
    };
    let revocation = Revocation::load(&context).await?;
    let requires_token = settings.requires_token();
    let function = CreateTriggerToken::FUNCTION;
    let url = route_url(&context, path);
    let url_title = format!("Call it with {}", settings.methods().join(", "));
    let lead = format!(" This trigger runs {}. It was last saved by {edited_by}.", settings.script_path);
    let route_lead = "The script or flow receives the request's method, query and body, but never its credentials.";
    let delete_button =
        || view! { <DialogButton confirm="delete" target=path text="Delete" style=ButtonStyle::Cautious /> };

    let content = view! {
        <BackLink href=list_url(&context) text="HTTP triggers" />
        <div class="spread">
            <Heading title=path>
                <AccessBadge settings />
                {lead}
            </Heading>
            {may_edit.then(delete_button)}
        </div>
        <Card id="route" title="URL" lead=route_lead>
            <Copyable id="url" title=url_title text=url />
        </Card>
        {requires_token.then(|| view! { <SharedTokensCard tokens function button_text="Create trigger token" /> })}
        {deliveries.map(|deliveries| view! { <DeliveriesCard deliveries /> })}
        {edit_form
            .map(|form| {
                view! {
                    <Card id="settings" title="Settings">
                        <TriggerFields form button_text="Save trigger" />
                    </Card>
                }
            })}
    };
    Ok(PageContent::new(path, content)
        .with_dialog(revocation.map(|revocation| view! { <RevokeDialog revocation /> }))
        .with_dialog(delete_dialog))
}

#[component]
fn DeleteDialog(path: String, token_count: i64) -> impl IntoView {
    let tokens = format!(
        "Every token that can call only this trigger will be revoked, whoever owns it. That is currently {}.",
        pluralize(token_count, "token")
    );
    view! {
        <Confirmation title=format!("Delete {path}?") function=DeleteTrigger::FUNCTION button_text="Delete trigger">
            <p>"The trigger's URL stops working immediately. This cannot be undone."</p>
            <p>{tokens}</p>
        </Confirmation>
    }
}
