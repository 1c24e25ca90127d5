//! The getting-started steps for a user who has not used a token yet.

use leptos::prelude::*;

use crate::ui::kit::{Badge, ButtonStyle, Card, Copyable, LinkButton, Tone};

/// The link that prefills the first token. Its scope must match the one that the second step's command checks.
const FIRST_TOKEN_URL: &str = "/account?scope=scripts:read&expires=30d&label=My%20first%20token";

#[component]
pub(super) fn FirstSteps(
    has_token: bool,
    /// A `curl` command that checks a token for a scope.
    command: String,
    /// The URL of the scripts page, if the viewer is in a workspace.
    scripts: Option<String>,
    is_admin: bool,
) -> impl IntoView {
    let style = if has_token { ButtonStyle::Plain } else { ButtonStyle::Primary };
    let create_text = "A token has scopes, which are the permissions that you choose for it. Start with one that can only read scripts, for 30 days.";
    let use_text = "Your API, or a proxy in front of it, checks each request like this. The response is 200 if the token has the scope, and 403 if it does not.";
    let lead = "Once a token is in use, this page shows what needs your attention.";
    view! {
        <Card id="first-steps" title="First steps" lead>
            <ol class="first-steps">
                <Step title="Create a token" text=create_text is_done=has_token>
                    <LinkButton href=FIRST_TOKEN_URL style>
                        "Create a token"
                    </LinkButton>
                </Step>
                <Step title="Use the token" text=use_text>
                    <Copyable id="check" title="Check a token" text=command />
                </Step>
                {scripts.map(|href| view! { <WebhookStep href /> })}
                {is_admin.then(|| view! { <InviteStep /> })}
            </ol>
        </Card>
    }
}

#[component]
fn WebhookStep(href: String) -> impl IntoView {
    view! {
        <Step title="Run a script from a webhook" text="You can create a token that runs one script and nothing else.">
            <LinkButton href>"View scripts"</LinkButton>
        </Step>
    }
}

#[component]
fn InviteStep() -> impl IntoView {
    let text = "Each person creates their own tokens, within the permissions that you give them.";
    view! {
        <Step title="Invite your team" text>
            <LinkButton href="/admin/users">"Invite someone"</LinkButton>
        </Step>
    }
}

#[component]
fn Step(title: &'static str, text: &'static str, #[prop(optional)] is_done: bool, children: Children) -> impl IntoView {
    view! {
        <li>
            <div>
                <p>
                    <strong>{title}</strong>
                    " "
                    {is_done.then(|| view! { <Badge tone=Tone::Good>"Done"</Badge> })}
                </p>
                <p class="muted">{text}</p>
                {children()}
            </div>
        </li>
    }
}
