//! "Test this token".

use leptos::prelude::*;

use crate::error::Result;
use crate::policy::MAIN_WORKSPACE;
use crate::tokens::Token;
use crate::ui::actions::{Outcome, Refusal, visit};
use crate::ui::parts::form::{Field, Form, given, plain};
use crate::ui::parts::layout::{callout, card, code};
use crate::ui::visit::Visit;
use crate::workspace::tester::{Probe, test_token};

#[server]
async fn test_request(request: String, workspace: String, address: String) -> Result<Outcome, Refusal> {
    let visit = visit()?;
    let typed = request.trim();
    let is_url = |text: &str| text.starts_with('/') || text.contains("://");
    let mut probe = Probe { workspace: given(&workspace), address: given(&address), ..Probe::default() };
    match typed.split_once(char::is_whitespace).filter(|(method, _)| !method.contains([':', '/'])) {
        Some((method, url)) => (probe.method, probe.url) = (given(method), given(url)),
        None if is_url(typed) => probe.url = given(typed),
        None => probe.scope = Some(typed.to_owned()),
    }
    let verdict = test_token(visit.permit()?, visit.param("prefix"), &probe, |method, path| {
        visit.call.app.api.demand(method, path)
    })
    .await;
    Ok(Outcome::Verdict(
        verdict.map_err(|error| if error.field == Some("address") { error } else { error.at("request") })?,
    ))
}

pub(super) fn tester_card(visit: &Visit, token: &Token) -> Result<AnyView> {
    let form =
        Form::new::<TestRequest>(visit, "test").swapping("tester").posting_to(&format!("{}#tester", visit.here()));
    let request =
        Field::new("request", "Scope, or method and URL").required().example("scripts:read:f/production/deploy");
    let workspace =
        Field::new("workspace", "Workspace").value(token.limits.workspace_id.as_deref().unwrap_or(MAIN_WORKSPACE));
    let verdict = match visit.outcome() {
        Some(Outcome::Verdict(verdict)) => {
            let (tone, word) = if verdict.allowed { ("good", "Allowed. ") } else { ("bad", "Denied. ") };
            let needs = verdict
                .needs
                .clone()
                .filter(|_| verdict.allowed)
                .map(|need| view! { <p>"The request needs "{code(need)}</p> });
            let text = view! { <p><strong>{word}</strong>{format!("{}.", verdict.reason)}</p>{needs} };
            Some(view! { <div id="verdict" role="alert">{callout(tone, text)}</div> })
        }
        _ => None,
    };
    let fields = view! {
        <div class="row">
            {form.input(request.hint("Such as GET /api/w/main/scripts/list"))}
            {form.select(workspace.hint("For a scope."), plain(visit.permit()?.workspaces()))}
            {form.input(Field::new("address", "From the address").hint("Optional."))}
        </div>
        {form.button("", "Test")}
        {verdict}
    };
    Ok(card(
        "tester",
        "Test this token",
        "The real decision, without the secret. Nothing is run or counted.",
        form.around(fields),
    ))
}
