//! The dialog that shows a new secret once.

use leptos::either::{Either, EitherOf3};
use leptos::prelude::*;

use crate::ui::components::scopes::TokenScopes;
use crate::ui::components::two_factor::RecoveryCodes;
use crate::ui::form_result::{NewSecret, NewTokenDetails};
use crate::ui::kit::{
    Badge, ButtonStyle, Callout, CloseButton, Copyable, Dialog, Fact, Facts, TextOr, Time, TimeStyle, Tone,
};

#[component]
pub(super) fn NewSecretDialog(secret: NewSecret) -> impl IntoView {
    match secret {
        NewSecret::Token(token) => EitherOf3::A(view! { <TokenDialog token /> }),
        NewSecret::Link { title, url, note } => EitherOf3::B(view! {
            <SecretDialog title noun="Link" secret=url>
                <p class="muted">{note}</p>
            </SecretDialog>
        }),
        NewSecret::RecoveryCodes(codes) => EitherOf3::C(view! {
            <OneTimeDialog title="Your recovery codes".to_owned()>
                <RecoveryCodes codes />
            </OneTimeDialog>
        }),
    }
}

#[component]
fn TokenDialog(token: NewTokenDetails) -> impl IntoView {
    let NewTokenDetails { title, secret, label, scopes, read_only, expires_at, commands } = token;
    let command = |(index, (title, text)): (usize, (String, String))| view! { <Copyable id=format!("command-{index}") title text /> };
    view! {
        <SecretDialog title noun="Token" secret>
            <Facts>
                <Fact name="Label">
                    <TextOr text=label otherwise="No label" />
                </Fact>
                <Fact name="Expires">
                    {match expires_at {
                        Some(at) => Either::Left(view! { <Time at style=TimeStyle::Minute /> }),
                        None => Either::Right("Never"),
                    }}
                </Fact>
                <Fact name="Scopes">
                    <TokenScopes scopes limit=6 />
                    {read_only.then(|| view! { <Badge>"Read-only"</Badge> })}
                </Fact>
            </Facts>
            {commands.into_iter().enumerate().map(command).collect_view()}
        </SecretDialog>
    }
}

#[component]
fn SecretDialog(title: String, noun: &'static str, secret: String, children: Children) -> impl IntoView {
    view! {
        <OneTimeDialog title>
            <Callout tone=Tone::Warning>
                {format!("Copy this {} now. It will not be shown again.", noun.to_lowercase())}
            </Callout>
            <Copyable id="secret" title=noun text=secret />
            {children()}
        </OneTimeDialog>
    }
}

#[component]
fn OneTimeDialog(title: String, children: Children) -> impl IntoView {
    view! {
        <Dialog title>
            <div class="dialog-body">{children()}</div>
            <div class="buttons">
                <CloseButton style=ButtonStyle::Primary>"Done"</CloseButton>
            </div>
        </Dialog>
    }
}
