//! The layout around every page: the HTML document, the side menu, flash messages and the dialog.

mod menu;
mod notices;
mod secret_dialog;

use leptos::either::Either;
use leptos::prelude::*;
pub(super) use menu::Brand;
use menu::{SideMenu, SignOutForm};
use notices::Notices;
use secret_dialog::NewSecretDialog;

use super::context::PageContext;
use super::form_result::FormResult;
use super::islands::{LivePage, escape_text};
use super::kit::{Callout, LinkButton, PageForm, Tone};
use super::page::PageContent;
use crate::error::{Error, Kind};
use crate::http::assets::{BUNDLE, ICON, STYLESHEET};

pub(super) fn error_page(context: &PageContext, error: &Error) -> PageContent {
    let title = match error.kind {
        Kind::NotFound => "Not found",
        Kind::Forbidden(_) => "Not allowed",
        Kind::Unavailable | Kind::Internal => "Something went wrong",
        _ => "The request failed",
    };
    // If the posted form failed, `error` is that same failure. Discard the stored copy so that it is not shown twice.
    context.take_form_error();
    let message = error.message.clone();
    PageContent::new(title, view! { <Failure title>{message}</Failure> })
}

/// A page that reports a failure. With JavaScript, only its message is shown, over the page that the user was on.
#[component]
pub(super) fn Failure(title: &'static str, children: Children) -> impl IntoView {
    view! {
        <div class="failure">
            <h1>{title}</h1>
            <div id="failure">
                <p class="notice error" role="alert">
                    {children()}
                </p>
            </div>
            <LinkButton href="/">"Go to the home page"</LinkButton>
        </div>
    }
}

#[component]
pub(super) fn Document(page: PageContent) -> impl IntoView {
    let context = PageContext::current();
    let PageContent { title, content, dialog, has_menu, .. } = page;
    let dialog = match context.form_result() {
        Some(FormResult::NewSecret(secret)) => Some(Either::Left(view! { <NewSecretDialog secret=secret.clone() /> })),
        Some(FormResult::Done { .. }) => None,
        _ => dialog.map(Either::Right),
    };
    let has_dialog = dialog.is_some();
    let menu = context.permit.as_ref().filter(|_| has_menu).map(|permit| {
        view! { <SideMenu user=permit.viewer().user.clone() workspaces=permit.viewer_workspaces() /> }
    });
    let frame_class = if menu.is_some() { "frame" } else { "frame alone" };
    let is_admin = context.permit.as_ref().is_some_and(|permit| permit.viewer().user.is_admin);
    let shows_disk_warning = is_admin && context.request.app.authenticator.is_disk_nearly_full();
    let sign_out = menu.is_some().then(|| view! { <SignOutForm /> });
    let path = context.path().to_owned();
    view! {
        <!DOCTYPE html>
        <html lang="en">
            <head>
                <meta charset="utf-8" />
                <meta name="viewport" content="width=device-width, initial-scale=1" />
                <title inner_html=escape_text(&format!("{title} · Scopekey"))></title>
                <link rel="icon" href=ICON />
                <link rel="stylesheet" href=STYLESHEET />
                {BUNDLE.map(|bundle| view! { <Scripts bundle /> })}
            </head>
            <body>
                <div id="app">
                    <PageForm has_dialog>
                        <div id="frame" class=frame_class data-path=path inert=has_dialog>
                            {menu}
                            <main id="main" tabindex="-1">
                                <Notices />
                                <div id="content">
                                    {shows_disk_warning.then(|| view! { <DiskWarning /> })} {content}
                                </div>
                            </main>
                        </div>
                        <div id="dialog">{dialog}</div>
                    </PageForm>
                    {sign_out}
                </div>
                <LivePage />
            </body>
        </html>
    }
}

#[component]
fn DiskWarning() -> impl IntoView {
    view! {
        <Callout tone=Tone::Bad>
            <strong>"The database's disk is nearly full."</strong>
            " Until you free some space, nobody can create or edit tokens, save variables or run jobs."
            " Existing tokens still work, and people can still sign in, revoke tokens and delete data."
        </Callout>
    }
}

#[component]
fn Scripts(bundle: &'static str) -> impl IntoView {
    view! {
        <script nonce=leptos::nonce::use_nonce() inner_html=include_str!("prelude.js")></script>
        <HydrationScripts options=LeptosOptions::builder().output_name(bundle).build() islands=true />
    }
}
