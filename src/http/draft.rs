//! A builder for route specifications: the method, URL, parameters, request body and responses.

use std::collections::BTreeMap;

use axum::http::Method;
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::paging::MAX_ROWS;

pub(super) type Schemas = BTreeMap<String, Value>;
type Describe = fn(&mut Schemas) -> Value;

/// The media type and schema of a request or response body.
#[derive(Clone, Copy)]
pub(super) struct Content(pub(super) &'static str, pub(super) Describe);

pub(super) const TEXT: Content = Content("text/plain", |_| json!({ "type": "string" }));
const ANY_JSON: Content = Content("application/json", |_| json!({}));

#[derive(Clone, Copy)]
pub(super) enum Input {
    Text,
    RequiredText,
    Flag,
    Count(i64),
    RequiredHeader,
}

/// The specification of a route, before a guard and a handler are attached.
#[derive(Clone)]
pub(super) struct Draft {
    /// The method, or `None` to accept any.
    pub(super) method: Option<Method>,
    pub(super) url: &'static str,
    pub(super) summary: &'static str,
    pub(super) body: Option<Content>,
    pub(super) answers: Vec<(u16, Content)>,
    /// The body of error responses, if it is not plain text.
    pub(super) refusal: Option<Content>,
    pub(super) inputs: Vec<(&'static str, Input)>,
    pub(super) is_listed: bool,
    pub(super) takes_rate: bool,
    /// Whether the route changes nothing, so that a request can be cancelled or rejected at any point.
    pub(super) only_reads: bool,
}

/// Starts a route specification. Pass `"ANY"` as `method` to accept every method.
pub(super) fn route(method: &str, url: &'static str, summary: &'static str) -> Draft {
    let method = method.parse().ok().filter(|_| method != "ANY");
    Draft {
        only_reads: method == Some(Method::GET),
        method,
        url,
        summary,
        body: None,
        answers: Vec::new(),
        refusal: None,
        inputs: Vec::new(),
        is_listed: true,
        takes_rate: true,
    }
}

fn reference<T: ToSchema>(schemas: &mut Schemas) -> Value {
    let mut used = vec![(T::name().into_owned(), T::schema())];
    T::schemas(&mut used);
    schemas.extend(used.into_iter().map(|(name, schema)| (name, json!(schema))));
    json!({ "$ref": format!("#/components/schemas/{}", T::name()) })
}

impl Draft {
    fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub(super) fn body<T: ToSchema>(self) -> Self {
        self.with(|spec| spec.body = Some(Content("application/json", reference::<T>)))
    }

    pub(super) fn form<T: ToSchema>(self) -> Self {
        self.with(|spec| spec.body = Some(Content("application/x-www-form-urlencoded", reference::<T>)))
    }

    pub(super) fn any_body(self) -> Self {
        self.with(|spec| spec.body = Some(ANY_JSON))
    }

    pub(super) fn input(self, name: &'static str, input: Input) -> Self {
        self.with(|spec| spec.inputs.push((name, input)))
    }

    pub(super) fn paged(self) -> Self {
        self.input("page", Input::Count(i32::MAX.into())).input("per_page", Input::Count(MAX_ROWS))
    }

    fn answer(self, status: u16, content: Content) -> Self {
        self.with(|spec| spec.answers.push((status, content)))
    }

    /// Declares a plain text response. A route that declares no response is documented as returning 200 with text.
    pub(super) fn gives_text(self, status: u16) -> Self {
        self.answer(status, TEXT)
    }

    pub(super) fn gives<T: ToSchema>(self) -> Self {
        self.answer(200, Content("application/json", reference::<T>))
    }

    pub(super) fn creates<T: ToSchema>(self) -> Self {
        self.answer(201, Content("application/json", reference::<T>))
    }

    pub(super) fn refuses<T: ToSchema>(self) -> Self {
        self.with(|spec| spec.refusal = Some(Content("application/json", reference::<T>)))
    }

    /// Declares that the route returns an HTML page or a redirect.
    pub(super) fn gives_page(self) -> Self {
        let page = Content("text/html", TEXT.1);
        self.answer(200, page).answer(303, page).with(|spec| spec.refusal = Some(page))
    }

    pub(super) fn gives_list<T: ToSchema>(self) -> Self {
        self.answer(
            200,
            Content("application/json", |schemas| json!({ "type": "array", "items": reference::<T>(schemas) })),
        )
    }

    pub(super) fn gives_any(self, status: u16) -> Self {
        self.answer(status, ANY_JSON)
    }

    pub(super) fn gives_csv(self) -> Self {
        self.answer(200, Content("text/csv", TEXT.1))
    }

    /// Marks the route as having side effects, even if its method is GET.
    pub(super) fn with_effect(self) -> Self {
        self.with(|spec| spec.only_reads = false)
    }

    pub(super) fn outside_rates(self) -> Self {
        self.with(|spec| spec.takes_rate = false)
    }

    /// Omits the route from the route table. Use it for proxy-specific and catch-all routes, which no API client calls.
    pub(super) fn unlisted(self) -> Self {
        self.with(|spec| spec.is_listed = false)
    }
}
