//! The banners that warn about leaked tokens.

use leptos::prelude::*;

use super::revoke::RevokeSuccessors;
use crate::error::Result;
use crate::tokens::{self, Leak, Survivor};
use crate::ui::kit::{Button, Callable, Callout, Form, Hidden, Swap, Tone};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::visit::Visit;

#[server]
async fn dismiss_leak(prefix: String) -> Result<Outcome, Refusal> {
    tokens::dismiss_leaks(&Visit::current().actor()?, &prefix).await?;
    Ok(Outcome::done("Notice dismissed."))
}

/// Renders a banner for each leak. `swap` is the part of the page to refresh when the user acts on a banner.
#[component]
pub(crate) fn LeakNotices(leaks: Vec<Leak>, #[prop(optional)] swap: Swap) -> impl IntoView {
    view! { <div id="leaks">{leaks.into_iter().map(|leak| view! { <LeakNotice leak swap /> }).collect_view()}</div> }
}

#[component]
fn LeakNotice(leak: Leak, swap: Swap) -> impl IntoView {
    let text = describe(&leak);
    let prefix = leak.token.prefix;
    let revoke = leak.survivor.map(|survivor| {
        let text = if matches!(survivor, Survivor::Successor(_)) { "Revoke successor" } else { "Revoke them" };
        view! { <RevokeSuccessors prefix=prefix.clone() text swap /> }
    });
    view! {
        <Callout tone=Tone::Bad>
            <div class="spread">
                <p>{text}</p>
                <div class="buttons">
                    {revoke} <Form name="dismiss" function=DismissLeak::FUNCTION swap>
                        <Hidden name="prefix" value=prefix />
                        <Button small=true>"Dismiss"</Button>
                    </Form>
                </div>
            </div>
        </Callout>
    }
}

fn describe(Leak { token, survivor }: &Leak) -> String {
    let noun = if token.kind.is_sign_in() { "sign-in" } else { "token" };
    let name =
        token.label.as_ref().filter(|_| token.kind.is_listed()).map(|label| format!(" ({label})")).unwrap_or_default();
    let status = match token.revoked_at {
        Some(_) => "It has been revoked.",
        None => "It is meant to be shared, so it still works. Rotate or revoke it if it should not have got out.",
    };
    let warning = match survivor {
        None => String::new(),
        Some(Survivor::Successor(prefix)) => format!(
            " Its successor {prefix}… still works. If you did not rotate it, revoke that too, with all that it made."
        ),
        Some(Survivor::MadeBySuccessor) => {
            " Tokens that its successor made still work. If you did not rotate it, revoke them too.".to_owned()
        }
    };
    let possessive = if Visit::current().service_account().is_some() { "Its" } else { "Your" };
    format!("{possessive} {noun} {}…{name} was reported as leaked. {status}{warning}", token.prefix)
}
