//! The page of one HTTP trigger.

use std::sync::Arc;

use leptos::prelude::*;

use super::trigger_deliveries::DeliveriesCard;
use super::trigger_form::{AccessBadge, TriggerFields, TriggerForm, list_url};
use crate::error::Result;
use crate::scope::Action;
use crate::ui::islands::in_url;
use crate::ui::kit::{BackLink, ButtonStyle, Callable, Card, Confirmation, Copyable, DialogButton, Heading};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::reveal;
use crate::ui::parts::revoke::{Revocation, RevokeDialog};
use crate::ui::parts::shared_token::{SharedTokens, SharedTokensCard};
use crate::ui::visit::Visit;
use crate::workspace::shared_tokens;
use crate::workspace::triggers::{self, Trigger};

fn route_url(context: &Visit, path: &str) -> String {
    format!("{}/api/r/{}", context.call.base_url(), in_url(path))
}

#[server]
async fn delete_trigger() -> Result<Outcome, Refusal> {
    let context = Visit::current();
    context.call.app.triggers().delete(context.permit()?, context.param("path")).await?;
    Ok(Outcome::done_at(list_url(&context), "Trigger deleted."))
}

#[server]
async fn create_trigger_token(form_id: String) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let (issued, settings) = shared_tokens::for_trigger(context.permit()?, context.param("path"), form_id).await?;
    let method = settings.methods().first().copied().unwrap_or_default();
    let url = route_url(&context, &settings.path);
    Ok(Outcome::Reveal(reveal::of_shared_token("Your trigger token", &issued, method, &url)))
}

pub(super) async fn page(context: Arc<Visit>) -> Result<Screen> {
    let permit = context.permit()?;
    let path = context.param("path");
    let Trigger { settings, edited_by, .. } = triggers::get(permit, path).await?;
    let may_edit = permit.allows(triggers::need(Action::Write, path));
    let may_run = permit.allows(settings.target().to_run());
    let tokens = SharedTokens::load(&context, &triggers::need(Action::Read, path), may_run).await?;
    let edit_form = if may_edit { Some(TriggerForm::load(&context, Some(&settings)).await?) } else { None };
    let deliveries = if may_edit { Some(context.call.app.deliveries.list(permit, path).await?) } else { None };
    let revocation = Revocation::load(&context).await?;
    let takes_token = settings.takes_token();
    let url = route_url(&context, path);
    let url_title = format!("Call it with {}", settings.methods().join(", "));
    let lead = format!(" Runs {}. Saved by {edited_by}.", settings.script_path);

    let content = view! {
        <BackLink href=list_url(&context) text="HTTP triggers" />
        <div class="spread">
            <Heading title=path>
                <AccessBadge settings />
                {lead}
            </Heading>
            {may_edit
                .then(|| {
                    view! { <DialogButton confirm="delete" target=path text="Delete" style=ButtonStyle::Cautious /> }
                })}
        </div>
        <Card
            id="route"
            title="URL"
            lead="The target gets the method, the query and the body, and never the credentials."
        >
            <Copyable id="url" title=url_title text=url />
        </Card>
        {takes_token
            .then(|| {
                view! { <SharedTokensCard tokens function=CreateTriggerToken::FUNCTION verb="Create trigger token" /> }
            })}
        {deliveries.map(|deliveries| view! { <DeliveriesCard deliveries /> })}
        {edit_form
            .map(|form| {
                view! {
                    <Card id="settings" title="Settings">
                        <TriggerFields form verb="Save trigger" />
                    </Card>
                }
            })}
    };
    Ok(Screen::new(path, content)
        .with_dialog(revocation.map(|revocation| view! { <RevokeDialog revocation /> }))
        .with_dialog(context.confirming("delete").map(|_| view! { <DeleteDialog path=path.to_owned() /> })))
}

#[component]
fn DeleteDialog(path: String) -> impl IntoView {
    view! {
        <Confirmation title=format!("Delete {path}?") function=DeleteTrigger::FUNCTION verb="Delete trigger">
            "Its URL stops working at once."
        </Confirmation>
    }
}
