//! Meters a request to a model server, from before it is forwarded until its response ends.

use std::sync::Arc;

use axum::body::Bytes;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode, response};

use super::model_quirks::{QuirkKey, Quirks};
use super::request_body::body_reader;
use super::streams::ProxyStream;
use crate::access::Meter;
use crate::capacity::Party;
use crate::error::{Error, Result};
use crate::policy::{Api, Endpoint, ModelRequest, UsageReader, UsageReport, Workarounds, is_encoded};
use crate::rewrite::Rewrite;

/// A proxy in front of the model's server stopped waiting for it, so the model may have run. LiteLLM sends 408, and
/// Cloudflare 524.
const TIMEOUT_STATUSES: [u16; 3] = [408, 504, 524];

/// A request in progress. However it ends, dropping this charges it once.
pub(super) struct MeteredRequest {
    stream: Arc<ProxyStream>,
    /// This is `None` once the request is charged, and for a request that only fetches a stored response.
    meter: Option<Meter>,
    is_for_stored_response: bool,
    hides_usage: bool,
    /// What is known about the request's model.
    quirks: Option<(QuirkKey, Quirks)>,
    reader: Option<UsageReader>,
    /// The request as the client sent it, while the upstream could still reject a field that was added to it.
    original: Option<Box<Original>>,
}

struct Original {
    api: Api,
    /// Only the `Content-Type`, which is all that parsing the body depends on.
    headers: HeaderMap,
    body: Bytes,
    applied: Workarounds,
    untried: Workarounds,
}

/// Reserves what a request can use, and changes `body` so that it keeps to that and reports its usage. `is_whole` says
/// whether `body` is all of it. Returns `None` if there is nothing to meter.
pub(super) async fn begin(
    stream: &Arc<ProxyStream>,
    endpoint: Endpoint,
    headers: &HeaderMap,
    body: &mut Bytes,
    is_whole: bool,
) -> Result<Option<Box<MeteredRequest>>> {
    let service = &stream.service;
    let Some((permit, models)) = stream.permit.as_ref().zip(service.config().models.as_ref()) else { return Ok(None) };
    let mut metered = Box::new(MeteredRequest {
        stream: stream.clone(),
        meter: None,
        is_for_stored_response: endpoint == Endpoint::StoredResponse,
        hides_usage: false,
        quirks: None,
        reader: None,
        original: None,
    });
    let api = match endpoint {
        Endpoint::Metered(api) => api,
        Endpoint::StoredResponse => return Ok(Some(metered)),
        Endpoint::Free => return Ok(None),
        Endpoint::Unmetered => return permit.permit.require_no_budget("this route is not metered").map(|()| None),
    };
    let mut request = ModelRequest::parse(api, models, headers, is_whole.then_some(body))?;
    let key = service.model_quirks.key(permit.permit.user().id, &request.model);
    let quirks = service.model_quirks.get(key);
    metered.quirks = Some((key, quirks));
    request.expect_added_input(quirks.added_input);
    let meter =
        stream.while_open(std::pin::pin!(permit.begin_metering(service.name(), &request, body.len()))).await??;
    let possible = request.possible_workarounds(meter.output_limit().is_some());
    let applied = quirks.workarounds;
    let untried = possible.without(applied);
    if untried != Workarounds::default() {
        let headers = HeaderMap::from_iter(headers.get(CONTENT_TYPE).map(|value| (CONTENT_TYPE, value.clone())));
        metered.original = Some(Box::new(Original { api, headers, body: body.clone(), applied, untried }));
    }
    metered.hides_usage = request.lacks_usage() && !(applied.omit_stream_options && possible.omit_stream_options);
    let rewritten = request.rewrite(meter.output_limit(), applied)?;
    metered.meter = Some(meter);
    if let Some(rewritten) = rewritten {
        *body = metered.track(rewritten)?;
    }
    Ok(Some(metered))
}

impl MeteredRequest {
    fn track(&self, body: Vec<u8>) -> Result<Bytes> {
        let permit = self.stream.permit.as_ref().ok_or_else(|| Error::internal("a metered request has no permit"))?;
        body_reader(Party::User(permit.permit.user().id)).track(body)
    }

    /// Returns whether the upstream could reject a field that was added, so that the request may be sent again.
    pub(super) fn may_retry(&self) -> bool {
        self.original.as_ref().is_some_and(|original| original.untried != Workarounds::default())
    }

    /// Returns the body to send instead, if the start of an error response blames a field that was added.
    pub(super) fn body_for_retry(&mut self, error: &[u8]) -> Result<Option<Bytes>> {
        let Some((original, models)) = self.original.as_mut().zip(self.stream.service.config().models.as_ref()) else {
            return Ok(None);
        };
        let needed = original.untried.named_in(error);
        if needed == Workarounds::default() {
            return Ok(None);
        }
        original.applied = original.applied.union(needed);
        original.untried = original.untried.without(needed);
        self.hides_usage &= !needed.omit_stream_options;
        let request = ModelRequest::parse(original.api, models, &original.headers, Some(&original.body))?;
        let rewritten = request.rewrite(self.meter.as_ref().and_then(Meter::output_limit), original.applied)?;
        let unchanged = original.body.clone();

        rewritten.map_or(Ok(unchanged), |rewritten| self.track(rewritten)).map(Some)
    }

    /// Takes the response's status. Returns `None` if the upstream has rejected the request, which then costs nothing.
    pub(super) fn unless_rejected(mut self: Box<Self>, status: StatusCode) -> Option<Box<Self>> {
        let original = self.original.take();
        if !status.is_success() {
            self.meter.take_if(|_| !TIMEOUT_STATUSES.contains(&status.as_u16()));
            return None;
        }
        if let Some((original, (key, known))) = original.zip(self.quirks)
            && original.applied != known.workarounds
        {
            self.stream.service.model_quirks.merge(key, Quirks { workarounds: original.applied, ..known });
        }
        Some(self)
    }

    /// Returns the step that reads the usage from the response's body.
    pub(super) fn into_reader(mut self: Box<Self>, response: &mut response::Parts) -> Option<Box<dyn Rewrite>> {
        if is_encoded(&response.headers) {
            return None;
        }
        let max_output = self.meter.as_ref().and_then(Meter::max_output);
        if self.reader.insert(UsageReader::new(&response.headers, self.hides_usage, max_output)).is_stream {
            response.headers.remove(CONTENT_LENGTH);
        }
        Some(self)
    }

    fn settle(&mut self) {
        let unread = UsageReport::default();
        let report = self.reader.as_ref().map_or(&unread, |reader| &reader.report);
        if let Some(permit) = self.stream.permit.as_ref().filter(|_| std::mem::take(&mut self.is_for_stored_response)) {
            permit.note_stored_response(self.stream.service.name(), report);
        }
        if let Some(meter) = self.meter.take().filter(|_| self.reader.is_some() || self.stream.was_sent()) {
            if let Some((excess, (key, known))) = meter.unexpected_input(report).zip(self.quirks) {
                self.stream
                    .service
                    .model_quirks
                    .merge(key, Quirks { added_input: known.added_input + excess, ..known });
            }
            meter.settle(report);
        }
    }
}

impl Rewrite for MeteredRequest {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let Some(reader) = &mut self.reader else { return Ok(chunk) };
        let output = reader.push(chunk);
        if reader.report.has_overrun {
            tracing::warn!(service = self.stream.service.name(), "ended a response that went past its output limit");
        }
        // Settling before the client sees the last event lets its next request use what this one has left over.
        if reader.report.has_overrun || (reader.report.has_ended && reader.report.final_counts().is_some()) {
            self.settle();
        }
        Ok(output)
    }

    fn finish(&mut self) -> Result<Bytes> {
        let rest = self.reader.as_mut().map(UsageReader::finish).unwrap_or_default();
        self.settle();
        Ok(rest)
    }

    fn has_ended(&self) -> bool {
        self.reader.as_ref().is_some_and(|reader| reader.report.has_overrun)
    }
}

impl Drop for MeteredRequest {
    fn drop(&mut self) {
        self.settle();
    }
}
