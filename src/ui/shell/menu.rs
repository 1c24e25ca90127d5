//! The side menu. On a narrow screen it becomes a popover behind a button, which needs no JavaScript.

use leptos::either::Either;
use leptos::prelude::*;
use leptos::server_fn::ServerFn;

use crate::accounts::users::User;
use crate::error::Result;
use crate::http::assets::ICON;
use crate::tokens::sessions;
use crate::ui::context::PageContext;
use crate::ui::cookies;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Hidden, Icon, Symbol};
use crate::ui::submission::FUNCTION_FIELD;

const SIGN_OUT_FORM: &str = "sign-out";

#[server]
async fn sign_out() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    sessions::end(&context.actor()?, context.permit()?.token().prefix()).await?;
    cookies::SESSION.remove();
    cookies::DRAFTS.take(&context.request);
    Ok(FormResult::Redirect("/login".to_owned()))
}

/// This is a `<form>` of its own, so that signing out does not send what was typed on the page.
#[component]
pub(super) fn SignOutForm() -> impl IntoView {
    view! {
        <form id=SIGN_OUT_FORM method="post" action="/">
            <Hidden name=FUNCTION_FIELD value=SignOut::PATH />
        </form>
    }
}

#[component]
pub(crate) fn Brand() -> impl IntoView {
    view! {
        <a class="brand" href="/">
            <img src=ICON alt="" width="24" height="24" />
            "Scopekey"
        </a>
    }
}

#[component]
pub(super) fn SideMenu(user: User, workspaces: Vec<String>) -> impl IntoView {
    let User { username, is_admin, .. } = user;
    let has_services = !PageContext::current().request.app.authenticator.policy().services().is_empty();
    let logs_requests = PageContext::current().request.app.authenticator.logs_requests();
    let has_models = PageContext::current().has_model_service();
    let initial = username.chars().take(1).collect::<String>().to_uppercase();
    view! {
        <header class="side">
            <a class="skip" href="#main">
                "Skip to content"
            </a>
            <button type="button" class="icon-button menu-button" popovertarget="menu" aria-label="Menu">
                <Icon symbol=Symbol::MENU />
            </button>
            <Brand />
            <nav class="menu" id="menu" popover="auto" aria-label="Main">
                <MenuItem href="/" symbol=Symbol::HOME text="Home" />
                {has_services.then(|| view! { <MenuItem href="/services" symbol=Symbol::SHIELD text="Services" /> })}
                {logs_requests.then(|| view! { <MenuItem href="/activity" symbol=Symbol::PULSE text="Activity" /> })}
                {has_models.then(|| view! { <MenuItem href="/usage" symbol=Symbol::CHART text="Usage" /> })}
                <MenuItem href="/audit" symbol=Symbol::LIST text="Audit log" />
                {PageContext::current().current_workspace().map(|id| view! { <WorkspaceItems id workspaces /> })}
                {is_admin.then(|| view! { <AdminItems /> })}
            </nav>
            <div class="side-foot">
                <a class="me" href="/account" aria-current=aria_current("/account")>
                    <span class="avatar" aria-hidden="true">
                        {initial}
                    </span>
                    <span class="me-text">
                        <strong>{username}</strong>
                        " "
                        <small>"Account settings"</small>
                    </span>
                </a>
                <button type="submit" form=SIGN_OUT_FORM class="icon-button" aria-label="Sign out" title="Sign out">
                    <Icon symbol=Symbol::LEAVE />
                </button>
            </div>
        </header>
    }
}

/// Returns the `aria-current` value for a link: `page` if it points to the current page or one of its ancestors.
fn aria_current(href: &str) -> Option<&'static str> {
    // These sections have no menu item of their own, so they highlight another section's item.
    let aliases =
        [("/flows/", "/scripts/"), ("/admin/groups", "/admin/users"), ("/admin/service_accounts", "/admin/users")];
    let path =
        aliases.iter().fold(PageContext::current().path().to_owned(), |path, (from, to)| path.replacen(from, to, 1));
    (path == href || path.starts_with(&format!("{href}/"))).then_some("page")
}

#[component]
fn MenuItem(#[prop(into)] href: String, symbol: Symbol, text: &'static str) -> impl IntoView {
    let current = aria_current(&href);
    view! {
        <a href=href aria-current=current>
            <Icon symbol />
            {text}
        </a>
    }
}

#[component]
fn WorkspaceItems(id: String, workspaces: Vec<String>) -> impl IntoView {
    let others: Vec<String> = workspaces.into_iter().filter(|other| *other != id).collect();
    view! {
        <WorkspaceSwitcher heading=format!("Workspace {id}") others />
        <MenuItem href=format!("/w/{id}/scripts") symbol=Symbol::CODE text="Scripts and flows" />
        <MenuItem href=format!("/w/{id}/triggers") symbol=Symbol::BOLT text="HTTP triggers" />
        <MenuItem href=format!("/w/{id}/values") symbol=Symbol::LOCK text="Variables and resources" />
    }
}

#[component]
fn WorkspaceSwitcher(heading: String, others: Vec<String>) -> impl IntoView {
    if others.is_empty() {
        return Either::Left(view! { <p class="menu-heading">{heading}</p> });
    }
    let link = |id: String| view! { <a href=format!("/w/{id}/scripts")>{format!("Switch to {id}")}</a> };
    Either::Right(view! {
        <details class="switcher">
            <summary class="menu-heading">{heading}<Icon symbol=Symbol::CHEVRON /></summary>
            {others.into_iter().map(link).collect_view()}
        </details>
    })
}

#[component]
fn AdminItems() -> impl IntoView {
    let has_channels = PageContext::current().request.app.authenticator.notification_channels().any_enabled();
    view! {
        <p class="menu-heading">"Administration"</p>
        <MenuItem href="/admin/users" symbol=Symbol::PERSON text="Users" />
        <MenuItem href="/admin/workspaces" symbol=Symbol::GRID text="Workspaces" />
        <MenuItem href="/admin/tokens" symbol=Symbol::KEY text="All tokens" />
        <MenuItem href="/admin/token_rules" symbol=Symbol::RULES text="Token rules" />
        {has_channels.then(|| view! { <MenuItem href="/admin/notices" symbol=Symbol::MAIL text="Notifications" /> })}
    }
}
