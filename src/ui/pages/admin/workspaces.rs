use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::workspaces::{self, Workspace};
use crate::error::Result;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Card, Cell, Form, Heading, NameLink, Table, TextField, TextOr, non_empty,
};
use crate::ui::page::PageContent;

#[server]
async fn create_workspace(id: String, name: String) -> Result<FormResult, FormError> {
    workspaces::create(&PageContext::current().actor()?, &id, &name).await?;
    Ok(FormResult::done_at(format!("/admin/workspaces/{}", id.trim()), "Workspace created."))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let rows = workspaces::list(&context.actor()?).await?;
    let id_hint = "The ID appears in URLs, and is the name of the workspace's directory of scripts.";
    let content = view! {
        <Heading title="Workspaces">"Each workspace has its own members, permissions, scripts and variables."</Heading>
        <Card id="workspaces" title="All workspaces">
            <Table columns=["Name", "ID", "Created by"] rows let:workspace>
                <WorkspaceRow workspace />
            </Table>
        </Card>
        <Card id="new" title="Create a workspace">
            <Form name="workspace" function=CreateWorkspace::FUNCTION>
                <div class="row even">
                    <TextField name="id" label="ID" placeholder="staging" hint=id_hint required=true />
                    <TextField name="name" label="Name" />
                </div>
                <Button style=ButtonStyle::Primary>"Create workspace"</Button>
            </Form>
        </Card>
    };
    Ok(PageContent::new("Workspaces", content))
}

#[component]
fn WorkspaceRow(workspace: Workspace) -> impl IntoView {
    let Workspace { id, name, owner } = workspace;
    let href = format!("/admin/workspaces/{id}");
    view! {
        <Cell column="Name">
            <NameLink href>{name}</NameLink>
        </Cell>
        <Cell column="ID">
            <code>{id}</code>
        </Cell>
        <Cell column="Created by">
            <TextOr text=non_empty(&owner) otherwise="Built in" />
        </Cell>
    }
}
