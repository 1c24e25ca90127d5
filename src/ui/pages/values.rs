//! The page for variables and resources. Stored values are never shown, here or on any other page.

use std::sync::Arc;

use leptos::prelude::*;

use crate::error::{Error, Result};
use crate::paging::Page;
use crate::scope::Action;
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Card, Cell, Choice, Confirmation, DialogButton, EmptyState, Form, Heading,
    Hidden, Hint, Muted, Pager, RowActions, Search, SelectField, Swap, Symbol, Table, TextArea, TextField, Time,
    TimeStyle, given,
};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::visit::Visit;
use crate::workspace::values::{Edit, Entry, Mode, ValueKind, Values};

const KINDS: [ValueKind; 2] = [ValueKind::Variables, ValueKind::Resources];

#[server]
async fn set_value(kind: ValueKind, path: String, value: String, description: String) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let path = path.trim();
    // Browsers send every line break as CRLF.
    let value = value.replace("\r\n", "\n");
    let json = match kind {
        ValueKind::Variables => serde_json::Value::from(value).to_string(),
        ValueKind::Resources => serde_json::from_str::<&serde_json::value::RawValue>(&value)
            .map_err(|cause| {
                Error::invalid(format!("A resource's value is JSON, and this is not: {cause}")).at("value")
            })?
            .to_string(),
    };
    let edit = Edit { value: Some(json), description: given(&description), ..Edit::default() };
    Values { permit: context.permit()?, kind }.write(path, edit, Mode::Either).await?;
    Ok(Outcome::done(format!("Saved the {} {path}.", kind.noun())))
}

#[server]
async fn delete_value(kind: ValueKind, path: String) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    Values { permit: context.permit()?, kind }.delete(&path).await?;
    Ok(Outcome::done(format!("Deleted the {} {path}.", kind.noun())))
}

struct Value {
    kind: ValueKind,
    entry: Entry,
    may_delete: bool,
}

pub(super) async fn page(context: Arc<Visit>) -> Result<Screen> {
    let permit = context.permit()?;
    let search = context.query("q").unwrap_or_default().to_lowercase();
    let mut all: Vec<(ValueKind, Entry)> = Vec::new();
    for kind in KINDS {
        all.extend(Values { permit, kind }.list().await?.into_iter().map(|entry| (kind, entry)));
    }
    let matches = all.into_iter().filter(|(_, entry)| entry.path.to_lowercase().contains(&search));
    let value = |(kind, entry): (ValueKind, Entry)| Value {
        may_delete: permit.allows(kind.need(Action::Write, &entry.path)),
        kind,
        entry,
    };
    let Page { rows, position } = context.paging()?.cut(matches.map(value));
    let example_path = format!("u/{}/api_key", permit.user().username);
    let to_delete = KINDS.into_iter().find_map(|kind| Some((kind, context.confirming(kind.domain())?)));

    let empty = || {
        view! {
            <EmptyState symbol=Symbol::LOCK title="Nothing here">
                "Set a value below. A script reads it with its WM_TOKEN."
            </EmptyState>
        }
    };
    let content = view! {
        <Heading title="Variables and resources">
            "Values for scripts to read. They are stored encrypted, and not shown here."
        </Heading>
        <Card id="values" title="In this workspace">
            <Search card="values" label="Search paths" />
            <Table columns=["Path", "Kind", "Changed"] actions=true rows empty let:value>
                <ValueRow value />
            </Table>
            <Pager card="values" position />
        </Card>
        <Card id="set" title="Set a value" lead="A value at the same path is replaced.">
            <SetForm example_path />
        </Card>
    };
    Ok(Screen::new("Variables and resources", content)
        .with_dialog(to_delete.map(|(kind, path)| view! { <DeleteDialog kind path /> })))
}

#[component]
fn ValueRow(value: Value) -> impl IntoView {
    let Value { kind, entry: Entry { path, description, edited_by, edited_at, .. }, may_delete } = value;
    let delete = may_delete.then(|| view! { <DialogButton confirm=kind.domain() target=path.clone() text="Delete" style=ButtonStyle::Cautious /> });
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
    let verb = format!("Delete {}", kind.noun());
    view! {
        <Confirmation title function=DeleteValue::FUNCTION verb swap=Swap::Only("values")>
            <Hidden name="kind" value=kind.domain() />
            <Hidden name="path" value=path />
            "Scripts that read it will fail. This cannot be undone."
        </Confirmation>
    }
}
