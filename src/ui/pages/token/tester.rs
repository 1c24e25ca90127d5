//! "Test this token".

use leptos::prelude::*;

use crate::access::Verdict;
use crate::error::Result;
use crate::policy::{MAIN_WORKSPACE, TypedRequest};
use crate::ui::kit::{
    Button, Callable, Callout, Card, Choice, Form, SelectField, Swap, TextArea, TextField, Tone, given,
};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::visit::Visit;
use crate::workspace::tester::{Probe, test_token};

#[server]
async fn test_request(
    request: String,
    #[server(default)] workspace: String,
    #[server(default)] service: String,
    address: String,
    #[server(default)] headers: String,
    #[server(default)] body: String,
) -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    let typed = request.trim();
    let is_url = |text: &str| text.starts_with('/') || text.contains("://");
    let mut probe = Probe { workspace: given(&workspace), address: given(&address), ..Probe::default() };
    for line in headers.lines().filter(|line| !line.trim().is_empty()) {
        let (name, value) = TypedRequest::header_of(line)?;
        probe.headers.0.push((name.to_owned(), value.to_owned()));
    }
    (probe.body, probe.service) = (given(&body), given(&service));
    match typed.split_once(char::is_whitespace).filter(|(method, _)| !method.contains([':', '/'])) {
        Some((method, url)) => (probe.method, probe.url) = (given(method), given(url)),
        None if is_url(typed) => probe.url = given(typed),
        None => probe.scope = Some(typed.to_owned()),
    }
    let prefix = visit.param("prefix");
    let api = &visit.call.app.api;
    let verdict = test_token(visit.permit()?, prefix, &probe, |request| api.demand(request)).await;
    Ok(Outcome::Verdict(verdict.map_err(|error| {
        if matches!(error.field, Some("address" | "headers")) { error } else { error.at("request") }
    })?))
}

/// `home` is the workspace that the token is bound to.
#[component]
pub(super) fn TesterCard(workspaces: Vec<String>, home: Option<String>) -> impl IntoView {
    let visit = Visit::current();
    let verdict = match visit.outcome() {
        Some(Outcome::Verdict(verdict)) => Some(verdict.clone()),
        _ => None,
    };
    let action = format!("{}#tester", visit.here());
    let choices = workspaces.iter().map(Choice::plain).collect();
    let has_more = ["headers", "body"].iter().any(|name| visit.posted().get(name).is_some_and(|text| !text.is_empty()));
    let value = home.unwrap_or_else(|| MAIN_WORKSPACE.to_owned());
    view! {
        <Card
            id="tester"
            title="Test this token"
            lead="The real decision, without the secret. Nothing is run or counted."
        >
            <Form name="test" function=TestRequest::FUNCTION swap=Swap::Only("tester") action>
                <div class="row">
                    <TextField
                        name="request"
                        label="Scope, or method and URL"
                        placeholder="scripts:read:f/production/deploy"
                        hint="Such as GET /api/w/main/scripts/list"
                        required=true
                    />
                    <SelectField name="workspace" label="Workspace" choices value hint="For a scope." />
                    <ServiceField />
                    <TextField name="address" label="From the address" hint="Optional." />
                </div>
                <details class="advanced" open=has_more>
                    <summary>"Headers and body"</summary>
                    <div class="form">
                        <TextArea name="headers" label="Headers, one on each line" />
                        <TextArea name="body" label="Body" />
                    </div>
                </details>
                <Button>"Test"</Button>
                {verdict.map(|verdict| view! { <VerdictNotice verdict /> })}
            </Form>
        </Card>
    }
}

#[component]
fn ServiceField() -> impl IntoView {
    let policy = Visit::current().call.app.gate.policy();
    let services = policy.services().iter().map(|service| Choice::plain(&service.name));
    let choices: Vec<Choice> = [Choice::new("", "None")].into_iter().chain(services).collect();
    (choices.len() > 1).then(|| view! { <SelectField name="service" label="Service" choices hint="For a URL." /> })
}

#[component]
fn VerdictNotice(verdict: Verdict) -> impl IntoView {
    let Verdict { allowed, reason, needs, rules } = verdict;
    let rule = |text: String| view! { <li>{text}</li> };
    let (tone, word) = if allowed { (Tone::Good, "Allowed. ") } else { (Tone::Bad, "Denied. ") };
    view! {
        <div id="verdict" role="alert">
            <Callout tone>
                <p>
                    <strong>{word}</strong>
                    {format!("{reason}.")}
                </p>
                {needs.filter(|_| allowed).map(|need| view! { <p>"The request needs "<code>{need}</code></p> })}
                {(!rules.is_empty())
                    .then(|| view! { <ul aria-label="Rules">{rules.into_iter().map(rule).collect_view()}</ul> })}
            </Callout>
        </div>
    }
}
