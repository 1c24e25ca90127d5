//! The page for variables and resources. Stored values are never shown, here or on any other page.

use std::sync::Arc;

use leptos::prelude::*;

use crate::error::{Error, Result};
use crate::paging::Page;
use crate::scope::Action;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Card, Cell, Choice, Confirmation, DialogButton, Form, Heading, Hidden, Hint,
    Muted, Pager, RowActions, Search, SelectField, Swap, Symbol, Table, TextArea, TextField, Time, TimeStyle,
    empty_state, non_empty,
};
use crate::ui::page::PageContent;
use crate::workspace::values::{ValueChanges, ValueInfo, ValueKind, Values, WriteMode};

const KINDS: [ValueKind; 2] = [ValueKind::Variables, ValueKind::Resources];

#[server]
async fn set_value(kind: ValueKind, path: String, value: String, description: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let path = path.trim();
    // Browsers send every line break as CRLF.
    let value = value.replace("\r\n", "\n");
    let json = match kind {
        ValueKind::Variables => serde_json::Value::from(value).to_string(),
        ValueKind::Resources => serde_json::from_str::<&serde_json::value::RawValue>(&value)
            .map_err(|cause| {
                Error::invalid(format!("A resource's value is JSON, and this is not: {cause}")).with_field("value")
            })?
            .to_string(),
    };
    let edit = ValueChanges { value: Some(json), description: non_empty(&description), ..ValueChanges::default() };
    Values { permit: context.permit()?, kind }.write(path, edit, WriteMode::Upsert).await?;
    Ok(FormResult::done(format!("Saved the {} {path}.", kind.noun())))
}

#[server]
async fn delete_value(kind: ValueKind, path: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    Values { permit: context.permit()?, kind }.delete(&path).await?;
    Ok(FormResult::done(format!("Deleted the {} {path}.", kind.noun())))
}

struct Row {
    kind: ValueKind,
    entry: ValueInfo,
    may_delete: bool,
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let permit = context.permit()?;
    let search = context.query("q").unwrap_or_default().to_lowercase();
    let mut all: Vec<(ValueKind, ValueInfo)> = Vec::new();
    for kind in KINDS {
        all.extend(Values { permit, kind }.list().await?.into_iter().map(|entry| (kind, entry)));
    }
    let matches = all.into_iter().filter(|(_, entry)| entry.path.to_lowercase().contains(&search));
    let to_row = |(kind, entry): (ValueKind, ValueInfo)| Row {
        may_delete: permit.allows(kind.need(Action::Write, &entry.path)),
        kind,
        entry,
    };
    let Page { rows, position } = context.paging()?.paginate(matches.map(to_row));
    let example_path = format!("u/{}/api_key", permit.user().username);
    let to_delete = KINDS.into_iter().find_map(|kind| Some((kind, context.dialog_target(kind.domain())?)));

    let empty = empty_state(Symbol::LOCK, "Nothing here", "Set a value below. A script reads it with its WM_TOKEN.");
    let content = view! {
        <Heading title="Variables and resources">
            "Values for scripts to read. They are stored encrypted, and not shown here."
        </Heading>
        <Card id="values" title="In this workspace">
            <Search card="values" label="Search paths" />
            <Table columns=["Path", "Kind", "Changed"] actions=true rows empty let:row>
                <ValueRow row />
            </Table>
            <Pager card="values" position />
        </Card>
        <Card id="set" title="Set a value" lead="A value at the same path is replaced.">
            <SetForm example_path />
        </Card>
    };
    Ok(PageContent::new("Variables and resources", content)
        .with_dialog(to_delete.map(|(kind, path)| view! { <DeleteDialog kind path /> })))
}

#[component]
fn ValueRow(row: Row) -> impl IntoView {
    let Row { kind, entry: ValueInfo { path, description, edited_by, edited_at, .. }, may_delete } = row;
    let delete = may_delete.then(|| {
        view! { <DialogButton confirm=kind.domain() target=path.clone() text="Delete" style=ButtonStyle::Cautious /> }
    });
    view! {
        <Cell column="Path">
            <code>{path}</code>
            <Hint>{description}</Hint>
        </Cell>
        <Cell column="Kind">
            <Badge>{kind.noun()}</Badge>
        </Cell>
        <Cell column="Changed">
            <Time at=edited_at style=TimeStyle::Relative />
            <Muted>{format!(" by {edited_by}")}</Muted>
        </Cell>
        <RowActions>{delete}</RowActions>
    }
}

#[component]
fn SetForm(example_path: String) -> impl IntoView {
    let choices = vec![
        Choice::new(ValueKind::Variables.domain(), "Variable (text)"),
        Choice::new(ValueKind::Resources.domain(), "Resource (JSON)"),
    ];
    view! {
        <Form name="value" function=SetValue::FUNCTION>
            <div class="row">
                <TextField name="path" label="Path" placeholder=example_path required=true />
                <SelectField name="kind" label="Kind" choices />
                <TextField name="description" label="Description" />
            </div>
            <TextArea name="value" label="Value" />
            <Button style=ButtonStyle::Primary>"Save"</Button>
        </Form>
    }
}

#[component]
fn DeleteDialog(kind: ValueKind, path: String) -> impl IntoView {
    let title = format!("Delete {path}?");
    let button_text = format!("Delete {}", kind.noun());
    view! {
        <Confirmation title function=DeleteValue::FUNCTION button_text swap=Swap::Only("values")>
            <Hidden name="kind" value=kind.domain() />
            <Hidden name="path" value=path />
            "Scripts that read it will fail. This cannot be undone."
        </Confirmation>
    }
}
