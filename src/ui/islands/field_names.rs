//! The field names that both the server and the browser give a meaning. `ui/submission.rs` describes the format.

/// The hidden field that starts each form on the page, and holds its key.
pub(crate) const FORM_FIELD: &str = "_form";
/// The name of a button that shows the page again, at the button's URL, without submitting any form.
pub(crate) const SHOW_FIELD: &str = "_show";
/// The field for the value of a variable or a resource.
pub(crate) const SECRET_FIELD: &str = "secret_value";
/// The fields that may hold any kind of secret. Their values are never stored in the browser.
pub(crate) const UNSTORED_FIELDS: [&str; 3] = [SECRET_FIELD, "request_headers", "request_body"];
