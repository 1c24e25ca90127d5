//! The form that makes or changes an HTTP trigger.

use leptos::either::Either;
use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::ui::islands::in_url;
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Checkbox, Choice, EmptyState, Form, SelectField, Symbol, TextField, Tone,
};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::visit::Visit;
use crate::workspace::Target;
use crate::workspace::triggers::{self, METHODS, Settings};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct Typed {
    path: String,
    method: String,
    /// `script:PATH` or `flow:PATH`.
    target: String,
    is_public: String,
    is_async: String,
}

pub(super) fn list_url(visit: &Visit) -> String {
    format!("/w/{}/triggers", visit.param("ws"))
}

pub(super) fn page_url(visit: &Visit, path: &str) -> String {
    format!("{}/{}", list_url(visit), in_url(path))
}

#[server]
async fn save_trigger(#[server(flatten)] typed: Typed) -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    let (kind, script_path) = typed.target.split_once(':').unwrap_or_default();
    let settings = Settings {
        path: typed.path.trim().trim_start_matches("/api/r/").trim_matches('/').to_owned(),
        http_method: typed.method,
        script_path: script_path.to_owned(),
        is_flow: kind == "flow",
        is_public: !typed.is_public.is_empty(),
        is_async: !typed.is_async.is_empty(),
    };
    triggers::save(&visit.call.app.runner, visit.permit()?, visit.call.params.find("path"), &settings).await?;
    Ok(Outcome::done_at(page_url(&visit, &settings.path), "Trigger saved."))
}

pub(super) struct TriggerForm {
    /// Empty for a new trigger.
    present: Typed,
    /// What the viewer may run.
    targets: Vec<Target>,
    example_path: String,
}

fn target_value(target: &Target) -> String {
    format!("{}:{}", target.noun(), target.path)
}

impl TriggerForm {
    pub(super) async fn load(visit: &Visit, present: Option<&Settings>) -> Result<Self> {
        let permit = visit.permit()?;
        let mut targets = visit.call.app.runner.library.targets(permit, true).await?;
        targets.retain(|target| permit.allows(target.to_run()));
        // Kept in the list even if it is gone, so that saving does not pick another unseen.
        targets.extend(present.map(Settings::target).filter(|target| !targets.contains(target)));
        let user = permit.user();
        let example_path =
            if user.is_admin { "hooks/deploy".to_owned() } else { format!("u/{}/deploy", user.username) };
        let ticked = |is_set: bool| if is_set { "on" } else { "" }.to_owned();
        let present = present.map(|present| Typed {
            path: present.path.clone(),
            method: present.http_method.clone(),
            target: target_value(&present.target()),
            is_public: ticked(present.is_public),
            is_async: ticked(present.is_async),
        });
        Ok(Self { present: present.unwrap_or_default(), targets, example_path })
    }
}

#[component]
pub(super) fn TriggerFields(form: TriggerForm, verb: &'static str) -> impl IntoView {
    let TriggerForm { present: Typed { path, method, target, is_public, is_async }, targets, example_path } = form;
    if targets.is_empty() {
        return Either::Left(view! {
            <EmptyState symbol=Symbol::CODE title="Nothing to run">
                "A trigger needs a script or flow that you may run."
            </EmptyState>
        });
    }
    let choice = |target: &Target| Choice::new(target_value(target), format!("{} ({})", target.path, target.noun()));
    let (targets, methods) = (targets.iter().map(choice).collect(), METHODS.iter().map(Choice::plain).collect());
    Either::Right(view! {
        <Form name="trigger" function=SaveTrigger::FUNCTION>
            <div class="row">
                <TextField
                    name="path"
                    label="Route"
                    value=path
                    placeholder=example_path
                    hint="It is served under /api/r/."
                    required=true
                />
                <SelectField name="method" label="Method" choices=methods value=method />
                <SelectField name="target" label="Runs" choices=targets value=target />
            </div>
            <Checkbox
                name="is_public"
                label="Public"
                checked=!is_public.is_empty()
                hint="Anyone can call it, with no token. It runs as whoever saved it last."
            />
            <Checkbox
                name="is_async"
                label="Answer at once"
                checked=!is_async.is_empty()
                hint="With the job's id, in place of waiting for its result."
            />
            <Button style=ButtonStyle::Primary>{verb}</Button>
        </Form>
    })
}

#[component]
pub(super) fn AccessBadge(is_public: bool) -> impl IntoView {
    let (tone, text) = if is_public { (Tone::Warning, "Public") } else { (Tone::Neutral, "Needs a token") };
    view! { <Badge tone>{text}</Badge> }
}
