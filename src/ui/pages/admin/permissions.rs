//! One member's permissions in one workspace.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::members::{self, Member, Membership};
use crate::error::Result;
use crate::scope::Selection;
use crate::ui::islands::SelectorSetup;
use crate::ui::kit::{BackLink, Button, ButtonStyle, Callable, Callout, Card, Fact, Facts, Form, Heading, Tone};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::scope_field::{ScopeField, selection_of};
use crate::ui::parts::scopes::ScopeList;
use crate::ui::visit::Visit;

const FORM: &str = "permissions";

#[server]
async fn save_permissions() -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    let scopes = Selection::from_fields(&visit.posted_pairs()).texts();
    members::change(&visit.actor()?, visit.param("id"), visit.param("user"), Membership::Permissions(&scopes)).await?;
    Ok(Outcome::done("Permissions saved. They hold for all the member's tokens now."))
}

pub(in crate::ui::pages) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let workspace = visit.param("id");
    let Member { username, email, is_admin, permissions } =
        members::get(&visit.actor()?, workspace, visit.param("user")).await?;
    let selection = if visit.is_back(FORM) {
        Selection::from_fields(&visit.posted_pairs())
    } else {
        selection_of(&visit, &permissions)
    };
    let setup = SelectorSetup::for_member(&visit, selection, workspace).await?;
    let by_policy = visit.call.app.gate.policy().member_scopes().texts();
    let title = format!("{username} in {workspace}");
    let content = view! {
        <BackLink href=format!("/admin/workspaces/{workspace}") text=format!("Workspace {workspace}") />
        <Heading title=title.clone()>{email}</Heading>
        {is_admin.then(|| view! { <AdminNotice /> })}
        <Card
            id="permissions"
            title="Permissions"
            lead="Managing their own tokens and reading their own jobs need none."
        >
            <Form name=FORM function=SavePermissions::FUNCTION>
                <ScopeField setup />
                {(!by_policy.is_empty()).then(|| view! { <ByPolicy scopes=by_policy /> })}
                <Button style=ButtonStyle::Primary>"Save permissions"</Button>
            </Form>
        </Card>
    };
    Ok(Screen::new(title, content))
}

#[component]
fn AdminNotice() -> impl IntoView {
    view! {
        <Callout tone=Tone::Warning>
            "An admin may do everything. These count only once they are a member again."
        </Callout>
    }
}

#[component]
fn ByPolicy(scopes: Vec<String>) -> impl IntoView {
    view! {
        <Facts>
            <Fact name="Every member also holds, by the policy file">
                <ScopeList scopes />
            </Fact>
        </Facts>
    }
}
