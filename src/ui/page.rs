//! The definition of a page: its URL, who may see it, and the handler that loads and renders it.

use std::sync::Arc;

use leptos::prelude::{AnyView, IntoAny, IntoView};

use super::context::PageContext;
use crate::error::{Error, Result};
use crate::http::{CsvFile, HandlerFuture};

pub(super) struct Page {
    pub(super) url: &'static str,
    pub(super) audience: Audience,
    pub(super) handler: Box<dyn Fn(Arc<PageContext>) -> HandlerFuture<PageResponse> + Send + Sync>,
}

impl Page {
    pub(super) fn new<F, A>(url: &'static str, audience: Audience, handler: fn(Arc<PageContext>) -> F) -> Self
    where
        F: Future<Output = Result<A>> + Send + 'static,
        A: Into<PageResponse>,
    {
        let boxed = move |context| -> HandlerFuture<PageResponse> {
            Box::pin(async move { handler(context).await.map(Into::into) })
        };
        Self { url, audience, handler: Box::new(boxed) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    Anyone,
    /// Signed-in users get a permit. Others reach the handler too, which validates its URL and then requires sign-in.
    MaybeSignedIn,
    /// Signed-in users. If the URL has `{ws}`, they must have access to that workspace.
    SignedIn,
    /// Signed-in admins. If the URL has `{account}`, the admin acts on behalf of that service account.
    Admins,
}

pub(super) enum PageResponse {
    Page(Box<PageContent>),
    Redirect(String),
    /// A redirect after which the browser posts the same body again.
    Repost(String),
    Download(CsvFile),
}

impl From<PageContent> for PageResponse {
    fn from(content: PageContent) -> Self {
        Self::Page(Box::new(content))
    }
}

/// The part of a page that is rendered inside the shell.
pub(super) struct PageContent {
    pub(super) title: String,
    pub(super) content: AnyView,
    pub(super) dialog: Option<AnyView>,
    pub(super) has_menu: bool,
    pub(super) allows_external_redirect: bool,
    /// The error that determines the response's status code, if the page reports a failure.
    pub(super) error: Option<Error>,
}

impl PageContent {
    pub(super) fn new(title: impl Into<String>, content: impl IntoView + 'static) -> Self {
        let title = title.into();
        let content = content.into_any();
        Self { title, content, dialog: None, has_menu: true, allows_external_redirect: false, error: None }
    }

    pub(super) fn without_menu(self) -> Self {
        Self { has_menu: false, ..self }
    }

    /// Allows the page's form to redirect to another site or an app, which the content security policy would block.
    pub(super) fn with_external_redirect(self) -> Self {
        Self { allows_external_redirect: true, ..self }
    }

    pub(super) fn with_error(self, error: Error) -> Self {
        Self { error: Some(error), ..self }
    }

    /// Adds a dialog, unless the page already has one.
    pub(super) fn with_dialog(self, dialog: Option<impl IntoView + 'static>) -> Self {
        Self { dialog: self.dialog.or(dialog.map(IntoAny::into_any)), ..self }
    }
}
