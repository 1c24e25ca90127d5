//! The form that creates or edits an HTTP trigger.

use leptos::either::Either;
use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::signature::{Scheme, Signature};
use crate::tokens::RateLimit;
use crate::ui::components::rate_limit::{RateLimitFields, parse_rate_limit, rate_limit_values};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::url_encode;
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Checkbox, Choice, EmptyState, Form, SelectField, Symbol, TextField, Tone,
    non_empty,
};
use crate::version::Version;
use crate::workspace::Target;
use crate::workspace::triggers::{ANY_METHOD, METHODS, Settings};
use crate::workspace::values::{ValueKind, Values};

const SUGGESTED_RATE: RateLimit = RateLimit { requests: 120, seconds: 60 };

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct FormValues {
    path: String,
    method: String,
    /// The target, as `script:PATH` or `flow:PATH`.
    target: String,
    is_public: String,
    is_async: String,
    /// The signature scheme, or an empty string for an unsigned trigger.
    scheme: String,
    secret: String,
    headers: String,
    cors_origins: String,
    custom_response: String,
    rate_requests: String,
    rate_seconds: String,
}

impl FormValues {
    fn for_new_trigger() -> Self {
        let (rate_requests, rate_seconds) = rate_limit_values(Some(SUGGESTED_RATE));
        Self { rate_requests, rate_seconds, ..Self::default() }
    }

    fn from_settings(settings: &Settings) -> Self {
        let checkbox_value = |is_set: bool| if is_set { "on" } else { "" }.to_owned();
        let signature =
            settings.signature.clone().map(|Signature { scheme, secret }| (scheme.as_str().to_owned(), secret));
        let (scheme, secret) = signature.unwrap_or_default();
        let (rate_requests, rate_seconds) = rate_limit_values(settings.rate_limit);
        Self {
            path: settings.path.clone(),
            method: settings.http_method.clone(),
            target: target_value(&settings.target()),
            is_public: checkbox_value(settings.is_public),
            is_async: checkbox_value(settings.is_async),
            scheme,
            secret,
            headers: settings.headers.join(", "),
            cors_origins: settings.cors_origins.join(", "),
            custom_response: checkbox_value(settings.custom_response),
            rate_requests,
            rate_seconds,
        }
    }

    fn into_settings(self) -> Result<Settings> {
        let (kind, script_path) = self.target.split_once(':').unwrap_or_default();
        let split_list = |text: &str| text.replace(',', " ").split_whitespace().map(str::to_owned).collect();
        let signature = match (non_empty(&self.scheme), non_empty(&self.secret)) {
            (Some(scheme), Some(secret)) => Some(Signature { scheme: scheme.parse()?, secret }),
            (Some(_), None) => {
                return Err(
                    Error::invalid("Choose the variable that contains the signing secret.").with_field("secret")
                );
            }
            // Ignoring the secret would leave a public trigger open to anyone, while its creator thinks it is signed.
            (None, Some(_)) => {
                return Err(
                    Error::invalid("Choose a signature format, or set Signing secret to None.").with_field("scheme")
                );
            }
            (None, None) => None,
        };
        Ok(Settings {
            path: self.path.trim().trim_start_matches("/api/r/").trim_matches('/').to_owned(),
            http_method: self.method,
            script_path: script_path.to_owned(),
            is_flow: kind == "flow",
            is_public: !self.is_public.is_empty(),
            is_async: !self.is_async.is_empty(),
            signature,
            headers: split_list(&self.headers),
            cors_origins: split_list(&self.cors_origins),
            custom_response: !self.custom_response.is_empty(),
            rate_limit: parse_rate_limit(self.rate_requests.trim(), &self.rate_seconds)?,
        })
    }
}

pub(super) fn list_url(context: &PageContext) -> String {
    format!("/w/{}/triggers", context.path_param("ws"))
}

pub(super) fn page_url(context: &PageContext, path: &str) -> String {
    format!("{}/{}", list_url(context), url_encode(path))
}

#[server]
async fn save_trigger(#[server(flatten)] typed: FormValues) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let settings = typed.into_settings()?;
    let url = page_url(&context, &settings.path);
    let old_path = context.request.params.find("path");
    let is_renamed = old_path.is_some_and(|path| path != settings.path);
    context.request.app.triggers().save(context.permit()?, old_path, settings, &context.precondition()).await?;
    Ok(FormResult::done_at(
        url,
        if is_renamed { "Trigger saved. Its tokens now work at its new URL." } else { "Trigger saved." },
    ))
}

pub(super) struct TriggerForm {
    values: FormValues,
    /// The version of the saved trigger, or `None` for a new one.
    version: Option<Version>,
    /// The scripts and flows that the viewer may run.
    targets: Vec<Target>,
    /// The paths of the variables that the viewer may read.
    variables: Vec<String>,
    example_path: String,
}

fn target_value(target: &Target) -> String {
    format!("{}:{}", target.noun(), target.path)
}

impl TriggerForm {
    pub(super) async fn load(context: &PageContext, saved: Option<&Settings>) -> Result<Self> {
        let permit = context.permit()?;
        let mut targets = context.request.app.runner.library.targets(permit, true).await?;
        targets.retain(|target| permit.allows(target.run_need()));
        // List the saved target and variable even if they are unavailable, or saving would silently select others.
        targets.extend(saved.map(Settings::target).filter(|target| !targets.contains(target)));
        let variables = Values { permit, kind: ValueKind::Variables }.list().await?;
        let mut variables: Vec<String> = variables.into_iter().map(|variable| variable.path).collect();
        let secret = saved.and_then(|saved| Some(saved.signature.clone()?.secret));
        variables.extend(secret.filter(|secret| !variables.contains(secret)));
        let user = permit.user();
        let example_path =
            if user.is_admin { "hooks/deploy".to_owned() } else { format!("u/{}/deploy", user.username) };
        let values = saved.map_or_else(FormValues::for_new_trigger, FormValues::from_settings);
        Ok(Self { values, version: saved.map(Settings::version), targets, variables, example_path })
    }
}

#[component]
pub(super) fn TriggerFields(form: TriggerForm, button_text: &'static str) -> impl IntoView {
    let TriggerForm { values, version, targets, variables, example_path } = form;
    if targets.is_empty() {
        return Either::Left(view! {
            <EmptyState symbol=Symbol::CODE title="Nothing to run">
                "To create a trigger, you need permission to run at least one script or flow."
            </EmptyState>
        });
    }
    let choice = |target: &Target| Choice::new(target_value(target), format!("{} ({})", target.path, target.noun()));
    let targets = targets.iter().map(choice).collect();
    let methods = METHODS.iter().map(Choice::plain).chain([Choice::new(ANY_METHOD, "Any method")]).collect();
    let route_hint = match version {
        Some(_) => {
            "The trigger's URL is /api/r/ followed by this route. If you change it, the trigger's tokens move with it."
        }
        None => "The trigger's URL will be /api/r/ followed by this route.",
    };
    let public_hint = "Anyone can call this trigger without a token, unless you require a signature. It runs with the permissions of the person who last saved it.";
    let async_hint = "The response contains the job ID, and does not wait for the result.";
    Either::Right(view! {
        <Form name="trigger" function=SaveTrigger::FUNCTION nostrip:version=version>
            <div class="row">
                <TextField
                    name="path"
                    label="Route"
                    value=values.path
                    placeholder=example_path
                    hint=route_hint
                    required=true
                />
                <SelectField name="method" label="Method" choices=methods value=values.method />
                <SelectField name="target" label="Runs" choices=targets value=values.target />
            </div>
            <Checkbox name="is_public" label="Public" checked=!values.is_public.is_empty() hint=public_hint />
            <SignatureFields scheme=values.scheme secret=values.secret variables />
            <div class="row even">
                <RateLimitFields requests=values.rate_requests seconds=values.rate_seconds />
            </div>
            <div class="row even">
                <TextField
                    name="headers"
                    label="Headers for the script"
                    value=values.headers
                    placeholder="X-GitHub-Event, Content-Type"
                    hint="The script receives only these headers, and never credentials."
                />
                <TextField
                    name="cors_origins"
                    label="Allowed origins"
                    value=values.cors_origins
                    placeholder="https://app.example.com"
                    hint="Web pages from these origins can call the trigger (CORS)."
                />
            </div>
            <Checkbox name="is_async" label="Respond immediately" checked=!values.is_async.is_empty() hint=async_hint />
            <Checkbox
                name="custom_response"
                label="Let the script write the response"
                checked=!values.custom_response.is_empty()
                hint="The script returns an object with status, content_type and body. Use this if the sender verifies your URL with a challenge."
            />
            <Button style=ButtonStyle::Primary>{button_text}</Button>
        </Form>
    })
}

/// The secret is a variable picked from a list, so that nobody pastes the secret itself where its path belongs.
#[component]
fn SignatureFields(scheme: String, secret: String, variables: Vec<String>) -> impl IntoView {
    let none = || [Choice::new("", "None")].into_iter();
    let schemes = none().chain(Scheme::ALL.map(|scheme| Choice::new(scheme.as_str(), scheme.title()))).collect();
    let secrets = none().chain(variables.iter().map(Choice::plain)).collect();
    let scheme_hint = "The sender's signature is checked instead of a token. The trigger then runs with the permissions of the person who last saved it.";
    let secret_hint = "First save the sender's secret as a variable, under Variables and resources.";
    view! {
        <div class="row even">
            <SelectField name="scheme" label="Signature" choices=schemes value=scheme hint=scheme_hint />
            <SelectField name="secret" label="Signing secret" choices=secrets value=secret hint=secret_hint />
        </div>
    }
}

#[component]
pub(super) fn AccessBadge(settings: Settings) -> impl IntoView {
    let (tone, text) = match settings.signature {
        Some(signature) => (Tone::Accent, format!("Signed: {}", signature.scheme.title())),
        None if settings.is_public => (Tone::Warning, "Public".to_owned()),
        None => (Tone::Neutral, "Token required".to_owned()),
    };
    view! { <Badge tone>{text}</Badge> }
}
