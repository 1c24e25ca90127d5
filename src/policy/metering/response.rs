//! Reads the usage from a response as it streams to the client.

use bytes::{Bytes, BytesMut};
use http::HeaderMap;
use serde_json::json;

use super::events::EventReader;
use super::outline::Outliner;
use super::report::UsageReport;
use crate::policy::media_types::content_type;

/// An incomplete event is held back only while it is small enough to be the one with the usage.
const MAX_HELD_BYTES: usize = 8 << 10;
/// A stream has a few events without output, and some servers split a token between two events.
const EVENTS_PER_TOKEN: i64 = 2;
const EXTRA_EVENTS: i64 = 32;
const OVERRUN: &str = "Scopekey ended this response, because the model's server ignored its output limit";

enum Format {
    Events(Box<EventReader>),
    /// One JSON document, or one on each line.
    Documents(Outliner),
}

pub(crate) struct UsageReader {
    format: Format,
    pub(crate) report: UsageReport,
    /// Whether to remove the event with the usage, because the client did not ask for it.
    hides_usage: bool,
    /// The start of the current event, if it is being held back.
    held: BytesMut,
    /// Whether the client already has a part of the current event.
    is_partly_sent: bool,
    /// The output above which a stream is ended.
    max_output: Option<i64>,
    pub(crate) is_stream: bool,
}

impl UsageReader {
    pub(crate) fn new(headers: &HeaderMap, hides_usage: bool, max_output: Option<i64>) -> Self {
        let mime = content_type(headers);
        let subtype = mime.as_ref().map_or("", |mime| mime.subtype().as_str());
        let has_events = subtype == "event-stream";
        let is_stream = has_events || subtype.ends_with("ndjson");
        Self {
            format: match has_events {
                true => Format::Events(Box::new(EventReader::new())),
                false => Format::Documents(Outliner::default()),
            },
            report: UsageReport::default(),
            hides_usage: hides_usage && has_events,
            held: BytesMut::new(),
            is_partly_sent: false,
            max_output: max_output.filter(|_| is_stream),
            is_stream,
        }
    }

    /// Reads the next chunk, and returns what to forward.
    pub(crate) fn push(&mut self, chunk: Bytes) -> Bytes {
        let mut output = BytesMut::new();
        let mut rest = &chunk[..];
        let mut event_start = 0;
        while let Some(has_only_usage) = self.read_next(&mut rest) {
            let event_end = chunk.len() - rest.len();
            if self.hides_usage {
                let sent = output.len();
                output.extend_from_slice(&self.held.split());
                output.extend_from_slice(&chunk[event_start..event_end]);
                if !std::mem::take(&mut self.is_partly_sent) && has_only_usage {
                    // Any line breaks before the event are the end of the previous one.
                    output.truncate(output.len() - output[sent..].trim_ascii_start().len());
                }
                event_start = event_end;
            }
            if self.exceeds_limit() {
                self.report.has_overrun = true;
                output.extend_from_slice(&chunk[event_start..event_end]);
                output.extend_from_slice(self.overrun_error().as_bytes());
                return output.freeze();
            }
        }
        if !self.hides_usage {
            return chunk;
        }
        self.held.extend_from_slice(&chunk[event_start..]);
        // A comment, which keeps the connection alive, is forwarded at once.
        let is_comment = self.held.ends_with(b"\n") && memchr::memmem::find(&self.held, b"data").is_none();
        self.is_partly_sent |= self.held.len() > MAX_HELD_BYTES && !is_comment;
        if is_comment || self.is_partly_sent {
            output.extend_from_slice(&self.held.split());
        }
        output.freeze()
    }

    /// Reads up to the end of the next event or document, and returns whether it has only the usage.
    fn read_next(&mut self, input: &mut &[u8]) -> Option<bool> {
        match &mut self.format {
            Format::Documents(outliner) => outliner.next(input).map(|outline| self.report.add(outline)),
            Format::Events(events) => events.next(input, &mut self.report),
        }
    }

    fn exceeds_limit(&self) -> bool {
        let report = &self.report;
        let is_over = |max_output: i64| {
            report.output_events() > max_output * EVENTS_PER_TOKEN + EXTRA_EVENTS
                || report.has_more_output_than(max_output)
        };
        // Once the usage is complete, there is nothing left to save.
        self.max_output.is_some_and(is_over) && report.final_counts().is_none()
    }

    /// Returns an error that OpenAI's, Anthropic's and Ollama's clients raise.
    fn overrun_error(&self) -> String {
        match self.format {
            Format::Documents(_) => format!("\n{}\n", json!({ "error": OVERRUN })),
            Format::Events(_) => {
                let details = json!({ "type": "api_error", "message": OVERRUN });
                let error = json!({ "type": "error", "message": OVERRUN, "error": details });
                format!("\n\nevent: error\ndata: {error}\n\n")
            }
        }
    }

    /// Notes that the body has ended, and returns what was held back.
    pub(crate) fn finish(&mut self) -> Bytes {
        if !self.report.has_overrun {
            // Some servers leave out the blank line after their last event.
            if matches!(self.format, Format::Events(_)) {
                self.read_next(&mut &b"\n\n"[..]);
            }
            self.report.end();
        }
        self.held.split().freeze()
    }
}
