//! The banners that warn about leaked tokens.

use leptos::prelude::*;

use super::revoke::RevokeReplacements;
use crate::error::Result;
use crate::tokens::{self, Leak, LeakSurvivor};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Button, Callable, Callout, Form, Hidden, Swap, Tone};

#[server]
async fn dismiss_leak(prefix: String) -> Result<FormResult, FormError> {
    tokens::dismiss_leak(&PageContext::current().actor()?, &prefix).await?;
    Ok(FormResult::done("Warning dismissed."))
}

/// Renders a banner for each leak. `swap` is the part of the page to refresh when the user acts on a banner.
#[component]
pub(crate) fn LeakBanners(leaks: Vec<Leak>, #[prop(optional)] swap: Swap) -> impl IntoView {
    view! { <div id="leaks">{leaks.into_iter().map(|leak| view! { <LeakBanner leak swap /> }).collect_view()}</div> }
}

#[component]
fn LeakBanner(leak: Leak, swap: Swap) -> impl IntoView {
    let text = describe(&leak);
    let prefix = leak.token.prefix;
    let revoke = leak.survivor.map(|survivor| {
        let text =
            if matches!(survivor, LeakSurvivor::Replacement(_)) { "Revoke replacement" } else { "Revoke those tokens" };
        view! { <RevokeReplacements prefix=prefix.clone() text swap /> }
    });
    view! {
        <Callout tone=Tone::Bad>
            <div class="spread">
                <p>{text}</p>
                <div class="buttons">
                    {revoke} <Form name="dismiss" row=prefix.clone() function=DismissLeak::FUNCTION swap>
                        <Hidden name="prefix" value=prefix />
                        <Button small=true>"Dismiss"</Button>
                    </Form>
                </div>
            </div>
        </Callout>
    }
}

fn describe(Leak { token, survivor }: &Leak) -> String {
    let noun = if token.kind.is_session() { "session" } else { "token" };
    // A session's label is its user agent, which is left out.
    let name =
        token.label.as_ref().filter(|_| token.kind.is_listed()).map(|label| format!(" ({label})")).unwrap_or_default();
    let status = match token.revoked_at {
        Some(_) => "It has been revoked.",
        None => "It still works, because it is meant to be shared. If it should not be public, rotate or revoke it.",
    };
    let warning = match survivor {
        None => String::new(),
        Some(LeakSurvivor::Replacement(prefix)) => format!(
            " Its replacement {prefix}… still works. If you did not rotate the token yourself, revoke the replacement too."
        ),
        Some(LeakSurvivor::Descendants) => {
            " Tokens created by its replacement still work. If you did not rotate it yourself, revoke them too."
                .to_owned()
        }
    };
    let possessive = if PageContext::current().service_account().is_some() { "The service account's" } else { "Your" };
    format!("{possessive} {noun} {}…{name} was reported as leaked. {status}{warning}", token.prefix)
}
