use axum::http::HeaderName;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::policy::{Policy, parse_cors_origin};
use crate::scope::{Action, Need};
use crate::signature::{Scheme, Signature};
use crate::tokens::RateLimit;
use crate::version::Version;
use crate::workspace::{Target, check_new_path};

pub(crate) const METHODS: [&str; 5] = ["POST", "GET", "PUT", "PATCH", "DELETE"];
/// The value that accepts all of [`METHODS`]. Some senders verify a URL with GET and then deliver with POST.
pub(crate) const ANY_METHOD: &str = "ANY";
const MAX_LIST_ENTRIES: usize = 32;
const MAX_HEADER_NAME_BYTES: usize = 100;

/// Returns the scope for an action on the trigger at `path`. Read access is also what lets a token fire the trigger.
pub(crate) fn need(action: Action, path: &str) -> Need {
    Need::new("http_triggers", action, Some(path))
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = TriggerSettings)]
pub(crate) struct Settings {
    /// The trigger's path. The trigger is served at `/api/r/{path}`.
    pub(crate) path: String,
    /// The accepted method: POST, GET, PUT, PATCH or DELETE, or ANY for all five.
    pub(crate) http_method: String,
    pub(crate) script_path: String,
    #[serde(default)]
    pub(crate) is_flow: bool,
    /// If true, the trigger needs no token and runs as the user who last saved it. It is false if `signature` is set.
    #[serde(default)]
    pub(crate) is_public: bool,
    /// If true, the trigger responds immediately with the job's ID.
    #[serde(default)]
    pub(crate) is_async: bool,
    /// The signature that requests need instead of a token. The trigger then runs as the user who last saved it.
    pub(crate) signature: Option<Signature>,
    /// The names of the request headers that are passed to the target.
    #[serde(default)]
    pub(crate) headers: Vec<String>,
    /// The origins whose pages may call the trigger, or `*` for any origin.
    #[serde(default)]
    pub(crate) cors_origins: Vec<String>,
    /// If true, the target returns `{status, content_type, body}`, which becomes the HTTP response.
    #[serde(default)]
    pub(crate) custom_response: bool,
    pub(crate) rate_limit: Option<RateLimit>,
}

impl Settings {
    pub(crate) fn version(&self) -> Version {
        Version::of(self)
    }

    pub(crate) fn target(&self) -> Target {
        Target { is_flow: self.is_flow, path: self.script_path.clone() }
    }

    pub(crate) fn requires_token(&self) -> bool {
        !self.is_public && self.signature.is_none()
    }

    pub(crate) fn methods(&self) -> Vec<&'static str> {
        METHODS.into_iter().filter(|method| [method, ANY_METHOD].contains(&self.http_method.as_str())).collect()
    }

    /// Validates the settings, and returns them in the normalized form in which they are stored.
    pub(super) fn validate(self, policy: &Policy) -> Result<Self> {
        check_new_path(&self.path)?;
        check_new_path(&self.script_path).map_err(|error| error.with_field("target"))?;
        let http_method = self.http_method.to_ascii_uppercase();
        if !METHODS.contains(&http_method.as_str()) && http_method != ANY_METHOD {
            return Err(Error::invalid(format!("The method must be one of {}, or {ANY_METHOD}", METHODS.join(", "))));
        }
        if let Some(Signature { secret, .. }) = &self.signature {
            // The message omits the value, because the user may have entered the secret itself.
            let message = "The secret must be given as the path of a variable";
            check_new_path(secret).map_err(|_| Error::invalid(message).with_field("secret"))?;
        }
        if self.is_async && self.custom_response {
            let message = "A trigger that responds immediately cannot also let its script write the response";
            return Err(Error::invalid(message).with_field("custom_response"));
        }
        Ok(Self {
            http_method,
            is_public: self.is_public && self.signature.is_none(),
            headers: validate_list("headers", "header", &self.headers, |name| parse_header_name(name, policy))?,
            cors_origins: validate_list("cors_origins", "origin", &self.cors_origins, parse_cors_origin)?,
            rate_limit: self.rate_limit.map(RateLimit::validate).transpose()?,
            ..self
        })
    }
}

/// Validates each entry of a list with `parse`, and removes duplicates.
fn validate_list(
    field: &'static str,
    noun: &str,
    entries: &[String],
    parse: impl Fn(&str) -> Result<String, String>,
) -> Result<Vec<String>> {
    if entries.len() > MAX_LIST_ENTRIES {
        return Err(Error::invalid(format!("A trigger can have at most {MAX_LIST_ENTRIES} {noun}s")).with_field(field));
    }
    let mut valid: Vec<String> = Vec::new();
    for entry in entries {
        reject_if_contains_token(&format!("The {noun}"), entry).map_err(|error| error.with_field(field))?;
        let invalid =
            |cause| Error::invalid(format!("The {noun} {} cannot be used: {cause}", quoted(entry))).with_field(field);
        let entry = parse(entry.trim()).map_err(invalid)?;
        if !valid.iter().any(|earlier| earlier.eq_ignore_ascii_case(&entry)) {
            valid.push(entry);
        }
    }
    Ok(valid)
}

fn parse_header_name(text: &str, policy: &Policy) -> Result<String, String> {
    let Some(name) = text.parse::<HeaderName>().ok().filter(|_| text.len() <= MAX_HEADER_NAME_BYTES) else {
        return Err(format!("enter a header name of up to {MAX_HEADER_NAME_BYTES} bytes, such as X-GitHub-Event"));
    };
    if text.contains('*') {
        return Err("name each header in full".to_owned());
    }
    if is_credential(&name, policy) {
        return Err("it contains credentials, which are never passed to a script".to_owned());
    }
    Ok(text.to_owned())
}

/// Returns whether a header carries a credential, with which a script could impersonate the sender.
pub(super) fn is_credential(name: &HeaderName, policy: &Policy) -> bool {
    matches!(name.as_str(), "cookie" | "proxy-authorization")
        || policy.is_token_header(name)
        || Scheme::ALL.iter().any(|scheme| scheme.is_signature_header(name))
}
