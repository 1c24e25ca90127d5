use std::sync::Arc;

use leptos::prelude::*;

use super::trigger_form::{AccessBadge, TriggerFields, TriggerForm, page_url};
use crate::error::Result;
use crate::paging::Page;
use crate::ui::components::target::TargetLink;
use crate::ui::context::PageContext;
use crate::ui::kit::{Card, Cell, Heading, NameLink, Pager, Symbol, Table, empty_state};
use crate::ui::page::PageContent;
use crate::workspace::triggers::{self, Settings};

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let Page { rows, position } = context.paging()?.paginate(triggers::list(context.permit()?).await?.into_iter());
    let form = TriggerForm::load(&context, None).await?;
    let empty = empty_state(Symbol::BOLT, "No triggers yet", "Create one with the form below.");
    let content = view! {
        <Heading title="HTTP triggers">
            "A trigger is a URL that you choose, which runs a script or a flow when it is called."
        </Heading>
        <Card id="triggers" title="In this workspace">
            <Table columns=["Route", "Method", "Runs", "Access"] rows empty let:trigger>
                <TriggerRow settings=trigger.settings />
            </Table>
            <Pager card="triggers" position />
        </Card>
        <Card id="new" title="Create a trigger">
            <TriggerFields form button_text="Create trigger" />
        </Card>
    };
    Ok(PageContent::new("HTTP triggers", content))
}

#[component]
fn TriggerRow(settings: Settings) -> impl IntoView {
    let href = page_url(&PageContext::current(), &settings.path);
    let target = settings.target();
    let path = settings.path.clone();
    let http_method = settings.http_method.clone();
    view! {
        <Cell column="Route">
            <NameLink href>
                <code>{path}</code>
            </NameLink>
        </Cell>
        <Cell column="Method">{http_method}</Cell>
        <Cell column="Runs">
            <TargetLink target />
        </Cell>
        <Cell column="Access">
            <AccessBadge settings />
        </Cell>
    }
}
