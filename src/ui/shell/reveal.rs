//! The one showing of a secret.

use leptos::either::Either;
use leptos::prelude::*;

use crate::ui::kit::{
    Badge, ButtonStyle, Callout, CloseButton, Copyable, Dialog, Fact, Facts, TextOr, Time, TimeStyle, Tone,
};
use crate::ui::outcome::{Reveal, RevealedToken};
use crate::ui::parts::scopes::TokenScopes;

#[component]
pub(super) fn RevealDialog(reveal: Reveal) -> impl IntoView {
    match reveal {
        Reveal::Token(token) => Either::Left(view! { <TokenDialog token /> }),
        Reveal::Link { title, url, note } => Either::Right(view! {
            <SecretDialog title noun="Link" secret=url>
                <p class="muted">{note}</p>
            </SecretDialog>
        }),
    }
}

#[component]
fn TokenDialog(token: RevealedToken) -> impl IntoView {
    let RevealedToken { title, secret, label, scopes, read_only, expires_at, commands } = token;
    let command =
        |(at, (title, text)): (usize, (String, String))| view! { <Copyable id=format!("command-{at}") title text /> };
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
                    <TokenScopes scopes most=6 />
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
        <Dialog title>
            <div class="dialog-body">
                <Callout tone=Tone::Warning>
                    {format!("Copy this {} now. It will not be shown again.", noun.to_lowercase())}
                </Callout>
                <Copyable id="secret" title=noun text=secret />
                {children()}
            </div>
            <div class="buttons">
                <CloseButton style=ButtonStyle::Primary>"Done"</CloseButton>
            </div>
        </Dialog>
    }
}
