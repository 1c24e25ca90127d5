//! Prometheus and its Pushgateway.

use http::StatusCode;
use serde_json::json;

use crate::error::Error;
use crate::policy::client_setup::{ClientSetup, Snippet};
use crate::policy::protocol::{ErrorFormat, Protocol, ProtocolInfo, error_name};
use crate::policy::request::Request;

static INFO: ProtocolInfo = ProtocolInfo::new("prometheus", include_str!("../presets/prometheus.toml"));

pub(super) struct Prometheus;

impl Protocol for Prometheus {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn format_error(&self, status: StatusCode, error: &Error, _: &Request<'_>) -> ErrorFormat {
        let kind = error_name(status, ["unauthorized", "forbidden", "unavailable", "bad_data", "unavailable"]);
        ErrorFormat::Json(json!({ "status": "error", "errorType": kind, "error": error.message }))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let query = ("Query", format!("{} {}", setup.curl(), setup.quoted_url("/api/v1/query?query=up")));
        let job = setup.quoted_url(&format!("/metrics/job/{}", setup.example_path("JOB", "").trim_end_matches('/')));
        let push = ("Push", format!("echo 'example 1' | {} --data-binary @- {job}", setup.curl()));
        setup.has_whole_domain.then_some(query).into_iter().chain(setup.may_write.then_some(push)).collect()
    }
}
