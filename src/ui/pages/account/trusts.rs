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
    Ok(FormResult::done("The trust was deleted, and its tokens were revoked."))
}

#[component]
pub(super) fn TrustsCard(rows: Vec<Trust>) -> impl IntoView {
    let form_url = |template: &str| format!("{}/trust/{template}", PageContext::current().tokens_url());
    let advice = "Once you trust a repository, its CI jobs can get tokens without a stored secret.";
    let empty = empty_state(Symbol::SHIELD, "No trusted CI jobs yet", advice);
    let lead = "A trusted CI job can exchange its OIDC identity for a token that lasts 15 minutes.";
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
    let Trust { id, issuer, audience, scopes, allow_reuse, .. } = trust;
    let about = format!("trust {id}");
    view! {
        <Cell column="Issuer">
            <strong>{issuer}</strong>
            <Hint>{format!("Trust {id}. Audience: {audience}")}</Hint>
            {allow_reuse.then(|| view! { <Hint>"An OIDC token is accepted more than once."</Hint> })}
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
            "These CI jobs will not get any more tokens, and their current tokens stop working immediately. This cannot be undone."
        </Confirmation>
    }
}
