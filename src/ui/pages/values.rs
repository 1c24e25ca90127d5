//! The page for variables and resources. Stored values are never shown, here or on any other page.

use std::sync::Arc;

use leptos::prelude::*;

use super::value::{KINDS, edit_url, parse_value};
use crate::access::Requirement;
use crate::clock::pluralize;
use crate::error::{Error, Kind, Result};
use crate::paging::Page;
use crate::scope::Action;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::SECRET_FIELD;
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Callout, Card, Cell, Choice, Confirmation, DialogButton, Form, Heading,
    Hidden, Hint, LinkButton, Muted, Pager, RowActions, Search, SelectField, Swap, Symbol, Table, TextArea, TextField,
    Time, TimeStyle, Tone, empty_state, non_empty,
};
use crate::ui::page::PageContent;
use crate::workspace::triggers;
use crate::workspace::values::{ValueChanges, ValueInfo, ValueKind, Values, WriteMode};

#[server]
async fn create_value(
    kind: ValueKind,
    path: String,
    secret_value: String,
    description: String,
) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let path = path.trim();
    let value =
        parse_value(kind, &secret_value)?.ok_or_else(|| Error::invalid("Enter a value.").with_field(SECRET_FIELD))?;
    let changes = ValueChanges { value: Some(value), description: non_empty(&description), ..ValueChanges::default() };
    let with_advice = |error: Error| match error.kind {
        Kind::Conflict => Error { message: format!("{error}. To change it, press Edit in the list above."), ..error },
        _ => error,
    };
    Values { permit: context.permit()?, kind }.write(path, changes, WriteMode::Create).await.map_err(with_advice)?;
    Ok(FormResult::done(format!("Created the {} {path}.", kind.noun())))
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
    may_write: bool,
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
        may_write: permit.allows(kind.need(Action::Write, &entry.path)),
        kind,
        entry,
    };
    let Page { rows, position } = context.paging()?.paginate(matches.map(to_row));
    let example_path = format!("u/{}/api_key", permit.user().username);
    let dialog = match KINDS.into_iter().find_map(|kind| Some((kind, context.dialog_target(kind.domain())?))) {
        Some((kind, path)) => {
            permit.require(Requirement::Scope(kind.need(Action::Write, &path)))?;
            let signed =
                if kind == ValueKind::Variables { triggers::signed_with(permit, &path).await? } else { Vec::new() };
            Some(view! { <DeleteDialog kind path signed /> })
        }
        None => None,
    };

    let empty = empty_state(
        Symbol::LOCK,
        "No variables or resources found",
        "Create one below. A script can read it with the token in WM_TOKEN.",
    );
    let content = view! {
        <Heading title="Variables and resources">
            "Scripts can read these values. They are stored encrypted, and are never shown on these pages."
        </Heading>
        <Card id="values" title="In this workspace">
            <Search card="values" label="Search paths" />
            <Table columns=["Path", "Type", "Last saved"] actions=true rows empty let:row>
                <ValueRow row />
            </Table>
            <Pager card="values" position />
        </Card>
        <Card id="new" title="Create a variable or resource">
            <CreateForm example_path />
        </Card>
    };
    Ok(PageContent::new("Variables and resources", content).with_dialog(dialog))
}

#[component]
fn ValueRow(row: Row) -> impl IntoView {
    let Row { kind, entry: ValueInfo { path, description, edited_by, edited_at, .. }, may_write } = row;
    let actions = may_write.then(|| {
        let href = edit_url(&PageContext::current(), kind, &path);
        view! {
            <LinkButton href small=true label=format!("Edit {path}")>
                "Edit"
            </LinkButton>
            <DialogButton confirm=kind.domain() target=path.clone() text="Delete" style=ButtonStyle::Cautious />
        }
    });
    view! {
        <Cell column="Path">
            <code>{path}</code>
            <Hint>{description}</Hint>
        </Cell>
        <Cell column="Type">
            <Badge>{kind.noun()}</Badge>
        </Cell>
        <Cell column="Last saved">
            <Time at=edited_at style=TimeStyle::Relative />
            <Muted>{format!(" by {edited_by}")}</Muted>
        </Cell>
        <RowActions>{actions}</RowActions>
    }
}

#[component]
fn CreateForm(example_path: String) -> impl IntoView {
    let choices = vec![
        Choice::new(ValueKind::Variables.domain(), "Variable (text)"),
        Choice::new(ValueKind::Resources.domain(), "Resource (JSON)"),
    ];
    let hint = "Start with f/ for a shared folder, or with u/ and your username for your own.";
    view! {
        <Form name="value" function=CreateValue::FUNCTION>
            <div class="row">
                <TextField name="path" label="Path" placeholder=example_path hint required=true />
                <SelectField name="kind" label="Type" choices />
                <TextField name="description" label="Description" />
            </div>
            <TextArea name=SECRET_FIELD label="Value" />
            <Button style=ButtonStyle::Primary>"Create"</Button>
        </Form>
    }
}

/// `signed` has the triggers whose signing secret this is, with `None` for each that the viewer cannot read.
#[component]
fn DeleteDialog(kind: ValueKind, path: String, signed: Vec<Option<String>>) -> impl IntoView {
    let title = format!("Delete {path}?");
    let button_text = format!("Delete {}", kind.noun());
    view! {
        <Confirmation title function=DeleteValue::FUNCTION button_text swap=Swap::Only("values")>
            <Hidden name="kind" value=kind.domain() />
            <Hidden name="path" value=path />
            {(!signed.is_empty()).then(|| view! { <SigningSecretWarning signed /> })}
            <p>"Scripts that read it will fail. This cannot be undone."</p>
        </Confirmation>
    }
}

#[component]
fn SigningSecretWarning(signed: Vec<Option<String>>) -> impl IntoView {
    let text = format!(
        "This variable is the signing secret of {}, which will reject every delivery without it.",
        pluralize(signed.len(), "trigger")
    );
    view! {
        <Callout tone=Tone::Warning>
            <p>{text}</p>
            <ul class="plain">
                {signed
                    .into_iter()
                    .flatten()
                    .map(|path| {
                        view! {
                            <li>
                                <code>{path}</code>
                            </li>
                        }
                    })
                    .collect_view()}
            </ul>
        </Callout>
    }
}
