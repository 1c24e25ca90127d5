//! The list of notifications that could not be delivered.

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;

use crate::clock::pluralize;
use crate::error::Result;
use crate::notifications::{self, Undelivered};
use crate::paging::Page;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Badge, Button, Callable, Card, Cell, Form, Heading, Hidden, Hint, Pager, RowActions, Symbol, Table, TextOr, Time,
    TimeStyle, Tone, empty_state, non_empty,
};
use crate::ui::page::PageContent;

#[server]
async fn retry_notifications(#[server(default)] id: String) -> Result<FormResult, FormError> {
    let count = notifications::retry(&PageContext::current().actor()?, non_empty(&id).as_deref()).await?;
    Ok(FormResult::done(format!("Retrying {}.", pluralize(count, "notification"))))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let Page { rows, position } = notifications::list_undelivered(&context.actor()?, context.paging()?).await?;
    let channels = context.request.app.authenticator.notification_channels();
    let lead = match (channels.has_webhook, channels.has_mail) {
        (true, true) => "Notifications about tokens are sent to the webhook, and emailed to the tokens' owners.",
        (true, false) => "Notifications about tokens are sent to the webhook.",
        (false, true) => "Notifications about tokens are emailed to the tokens' owners.",
        (false, false) => {
            "Notifications are off. To turn them on, start the server with --notice-webhook or --smtp-url."
        }
    };
    let has_rows = !rows.is_empty();
    let advice = "A notification that cannot be sent is listed here until it is delivered.";
    let empty = empty_state(Symbol::CHECK, "No failed notifications", advice);
    let retry_all = || {
        view! {
            <Form name="retry-all" function=RetryNotifications::FUNCTION>
                <Button>"Retry all now"</Button>
            </Form>
        }
    };
    let content = view! {
        <Heading title="Notifications">{lead}</Heading>
        <Card id="undelivered" title="Not delivered">
            <Table columns=["Notification", "To", "Error", "Next attempt"] actions=true rows empty let:notification>
                <NotificationRow notification />
            </Table>
            <Pager card="undelivered" position />
            {has_rows.then(retry_all)}
        </Card>
    };
    Ok(PageContent::new("Notifications", content))
}

#[component]
fn NotificationRow(notification: Undelivered) -> impl IntoView {
    let Undelivered { id, recipient, subject, created_at, attempts, next_attempt_at, last_error, .. } = notification;
    let next_attempt = match next_attempt_at {
        Some(at) => Either::Left(view! { <Time at style=TimeStyle::Relative /> }),
        None => Either::Right(view! { <Badge tone=Tone::Bad>"No more attempts"</Badge> }),
    };
    let label = format!("Retry: {subject}");
    view! {
        <Cell column="Notification">
            <strong>{subject}</strong>
            <Hint>
                <Time at=created_at style=TimeStyle::Minute />
            </Hint>
        </Cell>
        <Cell column="To">
            <TextOr text=recipient otherwise="The webhook" />
        </Cell>
        <Cell column="Error">{last_error}<Hint>{pluralize(attempts, "attempt")}</Hint></Cell>
        <Cell column="Next attempt">{next_attempt}</Cell>
        <RowActions>
            <Form name="retry" row=id.clone() function=RetryNotifications::FUNCTION>
                <Hidden name="id" value=id />
                <Button small=true label>
                    "Retry"
                </Button>
            </Form>
        </RowActions>
    }
}
