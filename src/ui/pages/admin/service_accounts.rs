//! The list of service accounts. Each account's own page reuses Account settings, with the admin acting for it.

use std::sync::Arc;

use leptos::prelude::*;

use super::changes::{ChangeButtons, Standing, change_dialog};
use super::tabs::PeopleHeading;
use crate::accounts::joining;
use crate::accounts::users::{self, User};
use crate::error::Result;
use crate::paging::Page;
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Card, Cell, EmptyState, Form, NameLink, Pager, RowActions, Symbol, Table, TextField,
    Time, TimeStyle,
};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::visit::Visit;

#[server]
async fn create_service_account(name: String) -> Result<Outcome, Refusal> {
    let account = joining::add_service_account(&Visit::current().actor()?, &name).await?;
    Ok(Outcome::done_at(format!("/admin/service_accounts/{}", account.username), "Service account created."))
}

pub(in crate::ui::pages) async fn page(context: Arc<Visit>) -> Result<Screen> {
    let Page { rows, position } = users::list(&context.actor()?, None, Some(true), context.paging()?).await?;
    let empty = || {
        view! {
            <EmptyState symbol=Symbol::KEY title="No service accounts yet">
                "Make one below, so that automation does not run on somebody's own token."
            </EmptyState>
        }
    };
    let content = view! {
        <PeopleHeading title="Service accounts" lead="Users who cannot sign in. Admins manage their tokens." />
        <Card id="accounts" title="All service accounts">
            <Table columns=["Name", "Role", "Created"] actions=true rows empty let:account>
                <AccountRow account />
            </Table>
            <Pager card="accounts" position />
        </Card>
        <Card id="new" title="Make a service account" lead="It joins the workspace main, with no permissions yet.">
            <Form name="account" function=CreateServiceAccount::FUNCTION>
                <div class="inline">
                    <TextField name="name" label="Name" placeholder="ci" required=true />
                    <Button style=ButtonStyle::Primary>"Create service account"</Button>
                </div>
            </Form>
        </Card>
    };
    Ok(Screen::new("Service accounts", content).with_dialog(change_dialog(&context)))
}

#[component]
fn AccountRow(account: User) -> impl IntoView {
    let name = account.username.clone();
    let created_at = account.created_at;
    let account_copy = account.clone();
    let href = format!("/admin/service_accounts/{name}");
    view! {
        <Cell column="Name">
            <NameLink href>{name}</NameLink>
        </Cell>
        <Cell column="Role">
            <Standing user=account_copy />
        </Cell>
        <Cell column="Created">
            <Time at=created_at style=TimeStyle::Date />
        </Cell>
        <RowActions>
            <ChangeButtons user=account />
        </RowActions>
    }
}
