use std::sync::Arc;

use leptos::prelude::*;

use super::tabs::PeopleHeading;
use crate::accounts::groups::{self, Group};
use crate::error::Result;
use crate::paging::Page;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Card, Cell, Form, Hint, NameLink, Pager, Symbol, Table, TextField, TextOr,
    empty_state, non_empty,
};
use crate::ui::page::PageContent;

#[server]
async fn create_group(name: String) -> Result<FormResult, FormError> {
    let name = groups::create(&PageContext::current().actor()?, &name).await?;
    Ok(FormResult::done_at(format!("/admin/groups/{name}"), "Group created."))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let Page { rows, position } = groups::list(&context.actor()?, context.paging()?).await?;
    let advice = "Create a group below to give several people the same permissions.";
    let empty = empty_state(Symbol::PERSON, "No groups yet", advice);
    let content = view! {
        <PeopleHeading
            title="Groups"
            lead="A user has the permissions of all their groups, in addition to their own."
        />
        <Card id="groups" title="All groups">
            <Table columns=["Group", "Members", "Workspaces"] rows empty let:group>
                <GroupRow group />
            </Table>
            <Pager card="groups" position />
        </Card>
        <Card id="new" title="Create a group">
            <Form name="group" function=CreateGroup::FUNCTION>
                <div class="inline">
                    <TextField name="name" label="Name" placeholder="deployers" required=true />
                    <Button style=ButtonStyle::Primary>"Create group"</Button>
                </div>
            </Form>
        </Card>
    };
    Ok(PageContent::new("Groups", content))
}

#[component]
fn GroupRow(group: Group) -> impl IntoView {
    let Group { name, provider_group, permissions, members } = group;
    let workspaces = permissions.into_iter().map(|(workspace, _)| workspace).collect::<Vec<_>>().join(", ");
    let href = format!("/admin/groups/{name}");
    view! {
        <Cell column="Group">
            <NameLink href>{name}</NameLink>
            {provider_group.map(|source| view! { <Hint>{format!("Synced with {source}")}</Hint> })}
        </Cell>
        <Cell column="Members">{members.len()}</Cell>
        <Cell column="Workspaces">
            <TextOr text=non_empty(&workspaces) otherwise="None" />
        </Cell>
    }
}
