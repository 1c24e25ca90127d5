//! A link to a script or a flow.

use leptos::prelude::*;

use crate::ui::islands::in_url;
use crate::ui::kit::NameLink;
use crate::ui::visit::Visit;
use crate::workspace::Target;

/// Links to the target's page in the current workspace.
#[component]
pub(crate) fn TargetLink(target: Target) -> impl IntoView {
    let href = format!("/w/{}/{}/{}", Visit::current().param("ws"), target.domain(), in_url(&target.path));
    view! {
        <NameLink href>
            <code>{target.path}</code>
        </NameLink>
    }
}
