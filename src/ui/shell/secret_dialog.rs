//! The dialog that shows a new secret once.

use leptos::either::{Either, EitherOf3};
use leptos::prelude::*;

use crate::ui::components::scopes::TokenScopes;
use crate::ui::components::token_details::LimitFacts;
use crate::ui::components::two_factor::RecoveryCodes;
use crate::ui::form_result::{NewSecret, NewTokenDetails};
use crate::ui::kit::{ButtonStyle, Callout, CloseButton, Copyable, Dialog, Fact, Facts, TextOr, Time, TimeStyle, Tone};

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
            <OneTimeDialog title="Your recovery codes".to_owned() noun="recovery codes".to_owned()>
                <RecoveryCodes codes />
            </OneTimeDialog>
        }),
    }
}

#[component]
fn TokenDialog(token: NewTokenDetails) -> impl IntoView {
    let NewTokenDetails { title, secret, label, scopes, expires_at, limits, has_no_access, commands } = token;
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
                <LimitFacts limits />
                <Fact name="Scopes">
                    <TokenScopes scopes />
                </Fact>
            </Facts>
            {has_no_access.then(|| view! { <NoAccessWarning /> })}
            {commands.into_iter().enumerate().map(command).collect_view()}
        </SecretDialog>
    }
}

#[component]
fn NoAccessWarning() -> impl IntoView {
    view! {
        <Callout tone=Tone::Bad>
            "This token cannot do anything yet, because its owner has none of these permissions. An admin can grant them."
        </Callout>
    }
}

#[component]
fn SecretDialog(title: String, noun: &'static str, secret: String, children: Children) -> impl IntoView {
    view! {
        <OneTimeDialog title noun=noun.to_lowercase()>
            <Callout tone=Tone::Warning>
                {format!("Copy this {} now. It will not be shown again.", noun.to_lowercase())}
            </Callout>
            <Copyable id="secret" title=noun text=secret />
            {children()}
        </OneTimeDialog>
    }
}

#[component]
fn OneTimeDialog(title: String, noun: String, children: Children) -> impl IntoView {
    let escape_warning = format!("Close without copying the {noun}? This is your only chance to copy.");
    view! {
        <Dialog title escape_warning>
            <div class="dialog-body">{children()}</div>
            <div class="buttons">
                <CloseButton style=ButtonStyle::Primary>"Done"</CloseButton>
            </div>
        </Dialog>
    }
}
