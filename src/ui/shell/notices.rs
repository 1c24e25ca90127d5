//! The messages that appear over the page after an action.

use leptos::prelude::*;

use crate::ui::context::PageContext;
use crate::ui::cookies;
use crate::ui::form_result::FormResult;
use crate::ui::kit::{Icon, Symbol};

#[component]
pub(super) fn Notices() -> impl IntoView {
    let context = PageContext::current();
    let success = match context.form_result() {
        Some(FormResult::Done { message, .. }) => Some(message.clone()),
        _ => cookies::FLASH.take(&context.request),
    };
    let mut warning = cookies::WARNING.take(&context.request);
    if context.submission.is_restored {
        cookies::DRAFTS.remove();
        warning = Some("What you typed before you signed in has been restored. It is not saved yet.".to_owned());
    }
    // The posted form's error is still here only if no form on the page has displayed it.
    let error = context.take_form_error().map(|error| error.message);
    view! {
        <div id="notices" role="status">
            {success
                .map(|message| {
                    view! {
                        <p class="notice success">
                            <Icon symbol=Symbol::CHECK />
                            {message}
                        </p>
                    }
                })}
            {warning.map(|message| view! { <p class="notice warning">{message}</p> })}
            {error.map(|message| view! { <p class="notice error">{message}</p> })}
        </div>
    }
}
