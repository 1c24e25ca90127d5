//! One file or folder for each page, with the server functions of its forms.

mod account;
mod admin;
mod audit;
mod entrance;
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
mod values;

use super::page::Audience::{Admins, Anyone, Members};
use super::page::Page;

pub(super) fn all() -> Vec<Page> {
    vec![
        Page::new("/login", Anyone, entrance::login_page),
        Page::new("/setup", Anyone, entrance::link_page),
        Page::new("/join", Anyone, entrance::link_page),
        Page::new("/", Members, home::page),
        Page::new("/account", Members, account::page),
        Page::new("/account/security", Members, security::page),
        Page::new("/account/tokens/{prefix}", Members, token::page),
        Page::new("/services", Members, services::page),
        Page::new("/audit", Members, audit::page),
        Page::new("/audit.csv", Members, audit::export),
        Page::new("/w/{ws}/scripts", Members, runnables::page),
        Page::new("/w/{ws}/scripts/{*script}", Members, runnable::page),
        Page::new("/w/{ws}/flows/{*flow}", Members, runnable::page),
        Page::new("/w/{ws}/triggers", Members, triggers::page),
        Page::new("/w/{ws}/triggers/{*path}", Members, trigger::page),
        Page::new("/w/{ws}/values", Members, values::page),
        Page::new("/admin/users", Admins, admin::users::page),
        Page::new("/admin/workspaces", Admins, admin::workspaces::page),
        Page::new("/admin/workspaces/{id}", Admins, admin::members::page),
        Page::new("/admin/workspaces/{id}/{user}", Admins, admin::permissions::page),
        Page::new("/admin/tokens", Admins, admin::tokens::page),
    ]
}
