//! The page for creating a trust, which lets a CI job act as a service account.

mod template;

use std::sync::Arc;

use leptos::prelude::*;
use template::{ProjectField, Template};

use crate::error::Result;
use crate::grants::ci::{NewTrust, trusts};
use crate::ui::components::folder_questions::submitted_scopes;
use crate::ui::components::scope_field::ScopeField;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::SelectorSetup;
use crate::ui::kit::{
    BackLink, Button, ButtonStyle, Callable, Card, Checkbox, Copyable, Form, Heading, TextArea, TextField,
};
use crate::ui::page::PageContent;

#[server]
async fn create_trust(
    issuer: String,
    audience: String,
    #[server(default)] project: String,
    #[server(default)] branch: String,
    #[server(default)] claims: String,
    #[server(default)] allow_reuse: String,
) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let claims = Template::find_by_name(context.path_param("template"))?.claims(&project, &branch, &claims)?;
    let allow_reuse = (!allow_reuse.is_empty()).then_some(true);
    let trust = NewTrust { issuer, audience, claims, scopes: submitted_scopes(&context)?, allow_reuse };
    trusts::create(&context.actor()?, context.path_param("account"), &trust).await?;
    Ok(FormResult::done_at(context.tokens_url(), "These CI jobs are now trusted."))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let template = Template::find_by_name(context.path_param("template"))?;
    let account = context.permit()?.user().username.clone();
    let setup = SelectorSetup::for_trust(&context).await?;
    let url = context.request.base_url();
    let example = template.example.replace("{url}", &url);
    let content = view! {
        <BackLink href=context.tokens_url() text=account.clone() />
        <Heading title=template
            .title>
            {format!("A CI job that matches every field below can get tokens for the service account {account}.")}
        </Heading>
        <TrustCard template url setup />
        <Card id="job" title="Use it in your CI job">
            <Copyable id="example" title="Get a token" text=example />
        </Card>
    };
    Ok(PageContent::new(template.title, content))
}

#[component]
fn TrustCard(template: &'static Template, url: String, setup: SelectorSetup) -> impl IntoView {
    let claims_label = match template.project {
        Some(_) => "Additional claims",
        None => "Claims",
    };
    let Template { issuer, issuer_hint, .. } = *template;
    let audience_hint = "The aud claim of the job's OIDC token.";
    view! {
        <Card id="trust" title="Jobs and their scopes">
            <Form name="trust" function=CreateTrust::FUNCTION ignores_enter=true>
                {template.project.as_ref().map(|project| view! { <ProjectFields project /> })}
                <div class="row">
                    <TextField name="issuer" label="Issuer" value=issuer hint=issuer_hint required=true />
                    <TextField name="audience" label="Audience" value=url hint=audience_hint required=true />
                </div>
                <TextArea
                    name="claims"
                    label=claims_label
                    hint="The job's OIDC token must have these claims. Enter one name=value on each line, and join the names of nested claims with dots."
                />
                {template.project.is_none().then(|| view! { <ReuseField /> })}
                <ScopeField setup />
                <Button style=ButtonStyle::Primary>"Trust these jobs"</Button>
            </Form>
        </Card>
    }
}

#[component]
fn ProjectFields(project: &'static ProjectField) -> impl IntoView {
    view! {
        <div class="row">
            <TextField name="project" label=project.label hint=project.hint required=true />
            <TextField name="branch" label="Branch" placeholder="main" hint=project.branch_hint />
        </div>
    }
}

#[component]
fn ReuseField() -> impl IntoView {
    let hint =
        "Select this if a workload keeps its OIDC token between exchanges. It is always on for Kubernetes and Forgejo.";
    view! { <Checkbox name="allow_reuse" label="Accept an OIDC token more than once" hint /> }
}
