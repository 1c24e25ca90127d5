//! The card that lists a service account's trusts. A trust says which CI jobs may get tokens for that account.

use leptos::prelude::*;

use crate::grants::ci::{Trust, trusts};
use crate::ui::components::scopes::ScopeList;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    ButtonStyle, Callable, Card, Cell, Confirmation, DialogButton, Hidden, Hint, LinkButton, RowActions, Symbol, Table,
    empty_state,
};

pub(super) const DELETE_DIALOG: &str = "delete-trust";

#[server]
async fn delete_trust(id: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    trusts::delete(&context.actor()?, context.path_param("account"), &id).await?;
    Ok(FormResult::done("The trust is deleted, and its tokens have ended."))
}

#[component]
pub(super) fn TrustsCard(rows: Vec<Trust>) -> impl IntoView {
    let form_url = |template: &str| format!("{}/trust/{template}", PageContext::current().tokens_url());
    let advice = "Trust a repository, and its jobs need no stored secret.";
    let empty = empty_state(Symbol::SHIELD, "No CI job is trusted yet", advice);
    let lead = "Such a job trades its provider's word for a token of 15 minutes.";
    view! {
        <Card id="trusts" title="Trusted CI jobs" lead>
            <Table columns=["Issuer", "Claims", "Scopes"] actions=true rows empty let:trust>
                <TrustRow trust />
            </Table>
            <div class="button-row">
                <LinkButton href=form_url("github")>"Trust GitHub Actions"</LinkButton>
                <LinkButton href=form_url("gitlab")>"Trust GitLab CI"</LinkButton>
                <LinkButton href=form_url("other")>"Trust another issuer"</LinkButton>
            </div>
        </Card>
    }
}

#[component]
fn TrustRow(trust: Trust) -> impl IntoView {
    let claims = trust.claim_texts();
    let Trust { id, issuer, audience, scopes, .. } = trust;
    let about = format!("trust {id}");
    view! {
        <Cell column="Issuer">
            <strong>{issuer}</strong>
            <Hint>{format!("Trust {id}, for the audience {audience}")}</Hint>
        </Cell>
        <Cell column="Claims">
            <ScopeList scopes=claims />
        </Cell>
        <Cell column="Scopes">
            <ScopeList scopes />
        </Cell>
        <RowActions>
            <DialogButton confirm=DELETE_DIALOG target=id.to_string() text="Delete" about style=ButtonStyle::Cautious />
        </RowActions>
    }
}

#[component]
pub(super) fn DeleteTrustDialog(id: i64) -> impl IntoView {
    view! {
        <Confirmation title=format!("Delete trust {id}?") function=DeleteTrust::FUNCTION button_text="Delete trust">
            <Hidden name="id" value=id.to_string() />
            "Its jobs get no more tokens, and those that they have stop at once. This cannot be undone."
        </Confirmation>
    }
}
