//! The list of a workspace's scripts and flows, which together are called runnables.

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;

use crate::error::Result;
use crate::paging::Page;
use crate::ui::components::target::TargetLink;
use crate::ui::context::PageContext;
use crate::ui::kit::{Badge, Card, Cell, Heading, Hint, Icon, Pager, Search, Symbol, Table, Tone, empty_state};
use crate::ui::page::PageContent;
use crate::workspace::Runnable;

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let permit = context.permit()?;
    let library = &context.request.app.runner.library;
    let workspace = permit.workspace()?;
    let search = context.query("q").unwrap_or_default().to_lowercase();
    let targets =
        library.targets(permit, true).await?.into_iter().filter(|target| target.path.to_lowercase().contains(&search));
    let Page { rows, position } = context.paging()?.paginate(targets);
    let rows = library.inspect(permit, rows).await?;
    let advice = format!(
        "A script is an executable file under workspaces/{workspace}/ in the data directory. Only the scripts that you can read or run are listed."
    );
    let empty = empty_state(Symbol::CODE, "No scripts found", advice);
    let content = view! {
        <Heading title="Scripts and flows">
            "Scripts and flows are files on the server. Paths that start with f/ are in shared folders, and those that start with u/ are in a user's own folder. Open one to get its webhook URLs and a token."
        </Heading>
        <Card id="runnables" title="In this workspace">
            <Search card="runnables" label="Search paths" />
            <Table columns=["Path", "Type", "Status"] rows empty let:runnable>
                <RunnableRow runnable />
            </Table>
            <Pager card="runnables" position />
        </Card>
    };
    Ok(PageContent::new("Scripts and flows", content))
}

#[component]
fn RunnableRow(runnable: Runnable) -> impl IntoView {
    let Runnable { target, steps } = runnable;
    let (symbol, kind) = if target.is_flow { (Symbol::FLOW, "Flow") } else { (Symbol::CODE, "Script") };
    let state = match steps {
        Ok(_) => Either::Left(view! { <Badge tone=Tone::Good>"Ready"</Badge> }),
        Err(error) => Either::Right(view! {
            <Badge tone=Tone::Bad>"Cannot run"</Badge>
            <Hint>{error.message}</Hint>
        }),
    };
    view! {
        <Cell column="Path">
            <div class="named">
                <Icon symbol />
                <TargetLink target />
            </div>
        </Cell>
        <Cell column="Type">{kind}</Cell>
        <Cell column="Status">{state}</Cell>
    }
}
