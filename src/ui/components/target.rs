use leptos::prelude::*;

use crate::ui::context::PageContext;
use crate::ui::islands::url_encode;
use crate::ui::kit::NameLink;
use crate::workspace::Target;

/// Links to the page of a script or a flow in the current workspace.
#[component]
pub(crate) fn TargetLink(target: Target) -> impl IntoView {
    let href =
        format!("/w/{}/{}/{}", PageContext::current().path_param("ws"), target.domain(), url_encode(&target.path));
    view! {
        <NameLink href>
            <code>{target.path}</code>
        </NameLink>
    }
}
