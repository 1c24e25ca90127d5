//! Tells which of a model server's routes run a model, and with which API.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use crate::policy::policy_match::RequiredScopes;
use crate::scope::Action;

/// An API whose responses report their usage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Api {
    Chat,
    Completions,
    Responses,
    /// The Responses API's summary of a conversation, which takes no output limit.
    Compaction,
    /// Anthropic's Messages API.
    Messages,
    /// OpenAI's embeddings, and Ollama's.
    Embeddings,
    /// Ollama's own chat and generate routes.
    Ollama,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    Metered(Api),
    /// The route returns a stored response, which may have the usage of an earlier background request.
    StoredResponse,
    /// The route runs no model.
    Free,
    /// The route may run a model, but does not report what that used.
    Unmetered,
}

impl Endpoint {
    /// Classifies a request that needs `scopes`. A route that is not known to be free counts as unmetered.
    pub(crate) fn of(method: &str, path: &str, scopes: &RequiredScopes, opens_websocket: bool) -> Self {
        let path = route_path(path);
        let segments: smallvec::SmallVec<[&str; 4]> = path.split('/').skip(1).take(5).collect();
        let segments = segments.strip_prefix(&["v1"]).unwrap_or(&segments);
        let needs_run = || scopes.all().any(|need| need.action == Action::Run);
        match (method, segments) {
            _ if opens_websocket => Self::Unmetered,
            ("POST", ["chat", "completions"]) => Self::Metered(Api::Chat),
            ("POST", ["completions"]) => Self::Metered(Api::Completions),
            ("POST", ["responses"]) => Self::Metered(Api::Responses),
            ("POST", ["responses", "compact"]) => Self::Metered(Api::Compaction),
            ("POST", ["messages"]) => Self::Metered(Api::Messages),
            ("POST", ["embeddings"] | ["api", "embed"]) => Self::Metered(Api::Embeddings),
            ("POST", ["api", "chat" | "generate"]) => Self::Metered(Api::Ollama),
            ("GET", ["responses", _]) | ("POST", ["responses", _, "cancel"]) => Self::StoredResponse,
            ("POST", ["responses", "input_tokens"] | ["messages", "count_tokens"])
            | ("POST", ["files" | "uploads" | "conversations", ..])
            | ("POST", ["api", "show" | "pull" | "push" | "create" | "copy" | "blobs", ..]) => Self::Free,
            ("GET" | "HEAD" | "DELETE", _) if !needs_run() => Self::Free,
            _ => Self::Unmetered,
        }
    }

    pub(crate) fn may_run_model(self) -> bool {
        matches!(self, Self::Metered(_) | Self::Unmetered)
    }
}

/// Returns a path as a server's router sees it, so that no other spelling of a route goes unnoticed.
pub(in crate::policy) fn route_path(path: &str) -> Cow<'_, str> {
    match percent_decode_str(path).decode_utf8_lossy() {
        Cow::Borrowed(path) => path.trim_end_matches('/').into(),
        Cow::Owned(path) => path.trim_end_matches('/').to_owned().into(),
    }
}
