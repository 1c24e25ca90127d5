//! The list of service accounts. Each account's own page reuses Account settings, with the admin acting for it.

use std::sync::Arc;

use leptos::prelude::*;

use super::tabs::PeopleHeading;
use super::user_actions::{ActionButtons, RoleBadges, action_dialog};
use crate::accounts::registration;
use crate::accounts::users::{self, User};
use crate::error::Result;
use crate::paging::Page;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Card, Cell, Form, NameLink, Pager, RowActions, Symbol, Table, TextField, Time,
    TimeStyle, empty_state,
};
use crate::ui::page::PageContent;

#[server]
async fn create_service_account(name: String) -> Result<FormResult, FormError> {
    let account = registration::add_service_account(&PageContext::current().actor()?, &name).await?;
    Ok(FormResult::done_at(format!("/admin/service_accounts/{}", account.username), "Service account created."))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let Page { rows, position } = users::list(&context.actor()?, None, Some(true), context.paging()?).await?;
    let advice = "Create one below, so that your automation does not depend on a person's token.";
    let empty = empty_state(Symbol::KEY, "No service accounts yet", advice);
    let content = view! {
        <PeopleHeading
            title="Service accounts"
            lead="A service account is a user for automation. It cannot sign in, and admins manage its tokens."
        />
        <Card id="accounts" title="All service accounts">
            <Table columns=["Name", "Role", "Created"] actions=true rows empty let:account>
                <AccountRow account />
            </Table>
            <Pager card="accounts" position />
        </Card>
        <Card
            id="new"
            title="Create a service account"
            lead="A new service account is added to the workspace main, with no permissions."
        >
            <Form name="account" function=CreateServiceAccount::FUNCTION>
                <div class="inline">
                    <TextField name="name" label="Name" placeholder="ci" required=true />
                    <Button style=ButtonStyle::Primary>"Create service account"</Button>
                </div>
            </Form>
        </Card>
    };
    Ok(PageContent::new("Service accounts", content).with_dialog(action_dialog(&context)))
}

#[component]
fn AccountRow(account: User) -> impl IntoView {
    let name = account.username.clone();
    let href = format!("/admin/service_accounts/{name}");
    view! {
        <Cell column="Name">
            <NameLink href>{name}</NameLink>
        </Cell>
        <Cell column="Role" clone:account>
            <RoleBadges user=account />
        </Cell>
        <Cell column="Created">
            <Time at=account.created_at style=TimeStyle::Date />
        </Cell>
        <RowActions>
            <ActionButtons user=account />
        </RowActions>
    }
}
