//! The "Test this token" card, which shows whether a request would be allowed.

use leptos::prelude::*;

use crate::access::Verdict;
use crate::error::Result;
use crate::policy::{MAIN_WORKSPACE, ManualRequest};
use crate::scope::readable;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, Callable, Callout, Card, Choice, Form, SelectField, Swap, TextArea, TextField, Tone, non_empty,
};
use crate::workspace::tester::{Probe, test_token};

const FORM: &str = "test";

#[server]
async fn test_request(
    request: String,
    #[server(default)] workspace: String,
    #[server(default)] service: String,
    address: String,
    #[server(default)] request_headers: String,
    #[server(default)] request_body: String,
) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let input = request.trim();
    let is_url = |text: &str| text.starts_with('/') || text.contains("://");
    let mut probe = Probe { workspace: non_empty(&workspace), address: non_empty(&address), ..Probe::default() };
    for line in request_headers.lines().filter(|line| !line.trim().is_empty()) {
        let (name, value) = ManualRequest::split_header(line).map_err(|error| error.with_field("request_headers"))?;
        probe.headers.0.push((name.to_owned(), value.to_owned()));
    }
    probe.body = non_empty(&request_body);
    probe.service = non_empty(&service);
    // The input is a method and a URL, a URL alone, or a scope. A first word with `:` or `/` is not a method.
    match input.split_once(char::is_whitespace).filter(|(method, _)| !method.contains([':', '/'])) {
        Some((method, url)) => (probe.method, probe.url) = (non_empty(method), non_empty(url)),
        None if is_url(input) => probe.url = non_empty(input),
        None => probe.scope = Some(input.to_owned()),
    }
    let prefix = context.path_param("prefix");
    let api = &context.request.app.route_table;
    let verdict = test_token(context.permit()?, prefix, &probe, |request| api.find_requirement(request)).await;
    Ok(FormResult::Verdict(verdict.map_err(|error| match error.field {
        Some("address") => error,
        Some("headers") => error.with_field("request_headers"),
        _ => error.with_field("request"),
    })?))
}

#[component]
pub(super) fn TesterCard(workspaces: Vec<String>, bound_workspace: Option<String>) -> impl IntoView {
    let context = PageContext::current();
    let verdict = match context.form_result() {
        Some(FormResult::Verdict(verdict)) => Some(verdict.clone()),
        _ => None,
    };
    let action = format!("{}#tester", context.current_url());
    let choices = workspaces.iter().map(Choice::plain).collect();
    let is_open = context
        .draft(FORM)
        .is_some_and(|draft| ["request_headers", "request_body"].iter().any(|name| !draft.value(name).is_empty()));
    let value = bound_workspace.unwrap_or_else(|| MAIN_WORKSPACE.to_owned());
    let lead = "Check whether this token would be allowed to do something. Nothing is run, and the test does not count as usage.";
    view! {
        <Card id="tester" title="Test this token" lead>
            <Form name=FORM function=TestRequest::FUNCTION swap=Swap::Only("tester") action>
                <div class="row">
                    <TextField
                        name="request"
                        label="Scope, or method and URL"
                        placeholder="scripts:read:f/production/deploy"
                        hint="For example, GET /api/w/main/scripts/list"
                        required=true
                    />
                    <SelectField name="workspace" label="Workspace" choices value hint="Used when you test a scope." />
                    <ServiceField />
                    <TextField name="address" label="From IP address" hint="This is optional." />
                </div>
                <details class="advanced" open=is_open>
                    <summary>"Headers and body"</summary>
                    <div class="form">
                        <TextArea name="request_headers" label="Headers, one on each line" />
                        <TextArea name="request_body" label="Body" />
                    </div>
                </details>
                <Button>"Test"</Button>
                {verdict.map(|verdict| view! { <VerdictBanner verdict /> })}
            </Form>
        </Card>
    }
}

#[component]
fn ServiceField() -> impl IntoView {
    let policy = PageContext::current().request.app.authenticator.policy();
    let services = policy.services().iter().map(|service| Choice::plain(&service.name));
    let choices: Vec<Choice> = [Choice::new("", "None")].into_iter().chain(services).collect();
    (choices.len() > 1)
        .then(|| view! { <SelectField name="service" label="Service" choices hint="Used when you test a URL." /> })
}

#[component]
fn VerdictBanner(verdict: Verdict) -> impl IntoView {
    let Verdict { allowed, reason, needs, rules } = verdict;
    let rule = |text: String| view! { <li>{readable(&text)}</li> };
    let (tone, status) = if allowed { (Tone::Good, "Allowed. ") } else { (Tone::Bad, "Denied. ") };
    view! {
        <div id="verdict" role="alert">
            <Callout tone>
                <p>
                    <strong>{status}</strong>
                    {format!("{}.", readable(&reason))}
                </p>
                {needs
                    .filter(|_| allowed)
                    .map(|need| view! { <p>"The request needs "<code>{readable(&need)}</code></p> })}
                {(!rules.is_empty())
                    .then(|| view! { <ul aria-label="Rules">{rules.into_iter().map(rule).collect_view()}</ul> })}
            </Callout>
        </div>
    }
}
