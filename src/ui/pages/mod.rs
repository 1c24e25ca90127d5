//! The pages and their URLs. Each page has a file or folder, which also holds the server functions of its forms.

mod account;
mod activity;
mod admin;
mod audit;
mod auth;
mod consent;
mod home;
mod runnable;
mod runnables;
mod security;
mod services;
mod token;
mod trigger;
mod trigger_deliveries;
mod trigger_form;
mod triggers;
mod usage;
mod value;
mod values;

use super::page::Audience::{Admins, Anyone, MaybeSignedIn, SignedIn};
use super::page::Page;
use crate::http::{CONSENT_PAGE, DEVICE_PAGE};

/// Lists every page. `{ws}` and `{id}` both name a workspace, but the router checks access only to `{ws}`.
pub(super) fn all() -> Vec<Page> {
    vec![
        Page::new("/login", Anyone, auth::login::page),
        Page::new("/login/second-factor", Anyone, auth::two_factor::page),
        Page::new("/login/oidc", Anyone, auth::sso::begin),
        Page::new(crate::sso::CALLBACK_PATH, Anyone, auth::sso::callback),
        Page::new("/setup", Anyone, auth::links::page),
        Page::new("/join", Anyone, auth::links::page),
        Page::new(CONSENT_PAGE, MaybeSignedIn, consent::client::page),
        Page::new(DEVICE_PAGE, SignedIn, consent::device::page),
        Page::new("/", SignedIn, home::page),
        Page::new("/account", SignedIn, account::page),
        Page::new("/account/security", SignedIn, security::page),
        Page::new("/account/tokens/{prefix}", SignedIn, token::page),
        Page::new("/services", SignedIn, services::page),
        Page::new("/activity", SignedIn, activity::page),
        Page::new("/activity.csv", SignedIn, activity::export),
        Page::new("/usage", SignedIn, usage::page),
        Page::new("/usage.csv", SignedIn, usage::export),
        Page::new("/audit", SignedIn, audit::page),
        Page::new("/audit.csv", SignedIn, audit::export),
        Page::new("/w/{ws}/scripts", SignedIn, runnables::page),
        Page::new("/w/{ws}/scripts/{*script}", SignedIn, runnable::page),
        Page::new("/w/{ws}/flows/{*flow}", SignedIn, runnable::page),
        Page::new("/w/{ws}/triggers", SignedIn, triggers::page),
        Page::new("/w/{ws}/triggers/{*path}", SignedIn, trigger::page),
        Page::new("/w/{ws}/values", SignedIn, values::page),
        Page::new("/w/{ws}/values/{kind}/{*path}", SignedIn, value::page),
        Page::new("/admin/users", Admins, admin::users::page),
        Page::new("/admin/users/{user}", Admins, admin::user::page),
        Page::new("/admin/groups", Admins, admin::groups::page),
        Page::new("/admin/groups/{group}", Admins, admin::group::page),
        Page::new("/admin/groups/{group}/{id}", Admins, admin::permissions::group_page),
        Page::new("/admin/service_accounts", Admins, admin::service_accounts::page),
        Page::new("/admin/service_accounts/{account}", Admins, account::page),
        Page::new("/admin/service_accounts/{account}/tokens/{prefix}", Admins, token::page),
        Page::new("/admin/service_accounts/{account}/trust/{template}", Admins, admin::trust::page),
        Page::new("/admin/notices", Admins, admin::notifications::page),
        Page::new("/admin/workspaces", Admins, admin::workspaces::page),
        Page::new("/admin/workspaces/{id}", Admins, admin::members::page),
        Page::new("/admin/workspaces/{id}/{user}", Admins, admin::permissions::member_page),
        Page::new("/admin/tokens", Admins, admin::tokens::page),
        Page::new("/admin/tokens/{user}/{prefix}", Admins, token::admin_page),
        Page::new("/admin/token_rules", Admins, admin::token_rules::page),
    ]
}
