//! The page that edits one variable or resource. Its stored value is never shown.

use std::sync::Arc;

use leptos::prelude::*;

use crate::access::Requirement;
use crate::error::{Error, Result};
use crate::scope::Action;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::{SECRET_FIELD, url_encode};
use crate::ui::kit::{BackLink, Button, ButtonStyle, Callable, Card, Form, Heading, TextArea, TextField, Watched};
use crate::ui::page::PageContent;
use crate::workspace::values::{ValueChanges, ValueInfo, ValueKind, Values, WriteMode};

pub(super) const KINDS: [ValueKind; 2] = [ValueKind::Variables, ValueKind::Resources];

fn list_url(context: &PageContext) -> String {
    format!("/w/{}/values", context.path_param("ws"))
}

pub(super) fn edit_url(context: &PageContext, kind: ValueKind, path: &str) -> String {
    format!("{}/{}/{}", list_url(context), kind.domain(), url_encode(path))
}

fn values_in_url(context: &PageContext) -> Result<Values<'_>> {
    let kind = KINDS.into_iter().find(|kind| kind.domain() == context.path_param("kind"));
    Ok(Values {
        permit: context.permit()?,
        kind: kind.ok_or_else(|| Error::not_found("There is no page at this URL."))?,
    })
}

/// Converts the text of the Value field to JSON, or returns `None` if the field was left blank.
pub(super) fn parse_value(kind: ValueKind, text: &str) -> Result<Option<String>> {
    // Browsers send every line break as CRLF.
    let text = text.replace("\r\n", "\n");
    let not_json =
        |cause| Error::invalid(format!("A resource's value must be valid JSON: {cause}")).with_field(SECRET_FIELD);
    Ok(match kind {
        _ if text.trim().is_empty() => None,
        ValueKind::Variables => Some(serde_json::Value::from(text).to_string()),
        ValueKind::Resources => {
            Some(serde_json::from_str::<&serde_json::value::RawValue>(&text).map_err(not_json)?.to_string())
        }
    })
}

#[server]
async fn edit_value(description: String, secret_value: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let values = values_in_url(&context)?;
    let path = context.path_param("path");
    let changes = ValueChanges {
        value: parse_value(values.kind, &secret_value)?,
        description: context.is_field_edited("description").then(|| description.trim().to_owned()),
        ..ValueChanges::default()
    };
    let kept = if changes.value.is_none() { " Its value was not changed." } else { "" };
    values.write(path, changes, WriteMode::Update(context.precondition())).await?;
    Ok(FormResult::done_at(list_url(&context), format!("Saved the {} {path}.{kept}", values.kind.noun())))
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let values = values_in_url(&context)?;
    values.permit.require(Requirement::Scope(values.kind.need(Action::Write, context.path_param("path"))))?;
    let (entry, _) = values.get(context.path_param("path")).await?;
    let version = entry.version();
    let ValueInfo { path, description, edited_by, edited_at, .. } = entry;
    let lead = format!("This {} was last saved by {edited_by}.", values.kind.noun());
    let change = format!("It was saved by {edited_by}, who may have changed its value.");
    let hint = "The current value is not shown. Leave this empty to keep it.";
    let content = view! {
        <BackLink href=list_url(&context) text="Variables and resources" />
        <Heading title=path.clone()>{lead}</Heading>
        <Card id="edit" title="Edit">
            <Form name="value" function=EditValue::FUNCTION version>
                <Watched name="edited_at" value=edited_at.as_millis().to_string() change />
                <TextField name="description" label="Description" value=description />
                <TextArea name=SECRET_FIELD label="New value" hint />
                <Button style=ButtonStyle::Primary>"Save changes"</Button>
            </Form>
        </Card>
    };
    Ok(PageContent::new(path, content))
}
