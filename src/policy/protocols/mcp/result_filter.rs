//! Filters an MCP server's results down to the tools that the token may run, and the tasks that it has started.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};
use sse_core::{MessageEvent, SseDecoder, SseEvent};

use super::legacy_sse::carried_denial;
use super::tasks::OwnTasks;
use crate::error::{Error, Kind, Result};
use crate::policy::protocol::NameFilter;
use crate::rewrite::Rewrite;

/// The maximum size of one message, which has to be buffered in full.
const MAX_MESSAGE_BYTES: NonZeroUsize = NonZeroUsize::new(32 << 20).unwrap();

type Object<'a> = BTreeMap<String, &'a RawValue>;

#[derive(Deserialize)]
struct Tool {
    name: String,
}

#[derive(Deserialize)]
struct Task {
    #[serde(rename = "taskId")]
    id: String,
}

pub(super) struct ResultFilter {
    may_run: NameFilter,
    tasks: OwnTasks,
    /// The parser for an event stream, or `None` for a JSON response.
    events: Option<SseDecoder>,
    last_event_id: Option<Arc<str>>,
    json: Vec<u8>,
}

impl ResultFilter {
    pub(super) fn new(is_event_stream: bool, may_run: NameFilter, tasks: OwnTasks) -> Self {
        let events = is_event_stream.then(|| SseDecoder::with_limit(MAX_MESSAGE_BYTES));
        Self { may_run, tasks, events, last_event_id: None, json: Vec::new() }
    }

    /// Returns the message to forward instead, or `None` if it needs no change.
    fn filter_message(&self, message: &[u8]) -> Result<Option<String>> {
        if let Some(denial) = carried_denial(message) {
            return Ok(Some(denial));
        }
        if [r#""tools""#, r#""taskId""#].iter().all(|key| memchr::memmem::find(message, key.as_bytes()).is_none()) {
            return Ok(None);
        }
        let not_json_rpc = |_| invalid_response("a message that may list tools or tasks is not JSON-RPC");
        self.filter_json(message).map_err(not_json_rpc)
    }

    fn filter_json(&self, message: &[u8]) -> serde_json::Result<Option<String>> {
        let mut message: Object<'_> = serde_json::from_slice(message)?;
        let Some(result) = message.get("result") else { return Ok(None) };
        let mut result: Object<'_> = serde_json::from_str(result.get())?;
        if let Some(Task { id }) = result.get("task").and_then(|task| serde_json::from_str(task.get()).ok()) {
            self.tasks.insert(&id);
        }
        let Some((key, list)) = ["tools", "tasks"].into_iter().find_map(|key| Some((key, *result.get(key)?))) else {
            return Ok(None);
        };
        let mut items: Vec<&RawValue> = serde_json::from_str(list.get())?;
        items.retain(|item| match key {
            "tools" => serde_json::from_str(item.get()).is_ok_and(|Tool { name }| (self.may_run)(&name)),
            _ => serde_json::from_str(item.get()).is_ok_and(|Task { id }| self.tasks.contains(&id)),
        });
        let items = to_raw_value(&items)?;
        let private = to_raw_value("private")?;
        let cursor = (key == "tasks").then(|| result.remove("nextCursor")).flatten();
        let cursor = cursor.and_then(|cursor| self.tasks.hide_cursor(serde_json::from_str(cursor.get()).ok()?));
        let cursor = cursor.map(|cursor| to_raw_value(&cursor)).transpose()?;
        result.extend(cursor.as_deref().map(|cursor| ("nextCursor".to_owned(), cursor)));
        result.extend([(key.to_owned(), &*items), ("cacheScope".to_owned(), &*private)]);
        let result = to_raw_value(&result)?;
        message.insert("result".to_owned(), &result);
        serde_json::to_string(&message).map(Some)
    }

    fn filter_event(&mut self, MessageEvent { event, data, last_event_id }: MessageEvent) -> Result<String> {
        let id = self.id_line(last_event_id).unwrap_or_default();
        let data = self.filter_message(data.as_bytes())?.unwrap_or(data);
        Ok(format!("event: {event}\n{id}data: {}\n\n", data.replace('\n', "\ndata: ")))
    }

    /// Returns an `id` line if the client has not been sent this event ID yet.
    fn id_line(&mut self, id: Option<Arc<str>>) -> Option<String> {
        let is_new = std::mem::replace(&mut self.last_event_id, id.clone()) != id;
        is_new.then(|| format!("id: {}\n", id.as_deref().unwrap_or_default()))
    }
}

impl Rewrite for ResultFilter {
    fn push(&mut self, mut chunk: Bytes) -> Result<Bytes> {
        let too_large = || invalid_response(&format!("a message is over {} MiB", MAX_MESSAGE_BYTES.get() >> 20));
        if self.events.is_none() {
            self.json.extend_from_slice(&chunk);
            return if self.json.len() > MAX_MESSAGE_BYTES.get() { Err(too_large()) } else { Ok(Bytes::new()) };
        }
        let mut output = String::new();
        while let Some(event) = self.events.as_mut().and_then(|events| events.next(&mut chunk)) {
            output += &match event.map_err(|_| too_large())? {
                SseEvent::Message(message) => self.filter_event(message)?,
                SseEvent::Retry(milliseconds) => format!("retry: {milliseconds}\n"),
            };
        }
        // The parser reports neither ID-only events nor keep-alive comments, so both are recreated here.
        let id = self.events.as_ref().and_then(SseDecoder::last_event_id).cloned();
        output.extend(self.id_line(id).map(|line| line + "\n"));
        Ok(if output.is_empty() { ":\n".into() } else { output.into() })
    }

    /// Filters a buffered JSON response. An incomplete event is dropped, as clients would drop it anyway.
    fn finish(&mut self) -> Result<Bytes> {
        let whole = std::mem::take(&mut self.json);
        Ok(self.filter_message(&whole)?.map_or(whole, String::into_bytes).into())
    }
}

fn invalid_response(cause: &str) -> Error {
    Error::new(Kind::BadUpstream, "The MCP server's response cannot be forwarded").with_cause(cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    // `1e400` overflows a float, so it survives only if the tool is copied without its numbers being parsed.
    const LIST: &str = r#"{"id":1,"result":{"tools":[{"name":"a","x":1e400},{"name":"b"},{}],"cacheScope":"public"}}"#;
    const FILTERED: &str = r#"{"id":1,"result":{"cacheScope":"private","tools":[{"name":"a","x":1e400}]}}"#;

    fn no_tasks() -> OwnTasks {
        OwnTasks(hmac::KeyInit::new_from_slice(b"key").unwrap())
    }

    fn filter_in_chunks(is_event_stream: bool, text: &str, size: usize) -> Result<String> {
        let mut filter = ResultFilter::new(is_event_stream, Box::new(|name| name == "a"), no_tasks());
        let chunks = text.as_bytes().chunks(size).map(|chunk| filter.push(Bytes::copy_from_slice(chunk)));
        let mut output = chunks.collect::<Result<Vec<_>>>()?;
        output.push(filter.finish()?);
        Ok(String::from_utf8(output.concat()).unwrap().replace(":\n", ""))
    }

    #[test]
    fn tool_list_is_filtered_for_any_line_ending_and_chunk_size() {
        let (first, second) = LIST.split_at(8);
        let other = r#"{"result":{"capabilities":{"tools":{}}}}"#;
        for size in [1, 2, 3, 1000] {
            assert_eq!(filter_in_chunks(false, LIST, size).unwrap(), FILTERED);
            for end in ["\n", "\r\n", "\r"] {
                let stream =
                    format!(": ping\n\nid: 7\ndata:\n\ndata: {first}\ndata:{second}\n\ndata: {other}\n\ndata: {LIST}");
                let events = ["id: 7\ndata: ".to_owned(), format!("data: {FILTERED}"), format!("data: {other}")];
                let expected = events.map(|fields| format!("event: message\n{fields}\n\n")).concat();
                assert_eq!(filter_in_chunks(true, &stream.replace('\n', end), size).unwrap(), expected);
            }
        }
    }

    #[test]
    fn keep_alive_comments_and_events_with_only_an_id_are_forwarded() {
        let mut filter = ResultFilter::new(true, Box::new(|_| true), no_tasks());
        assert_eq!(filter.push(": ping\n\n".into()).unwrap(), ":\n");
        assert_eq!(filter.push("\n: ping\n\n".into()).unwrap(), ":\n");
        assert_eq!(filter.push("id: 7\n\n".into()).unwrap(), "id: 7\n\n");
    }

    #[test]
    fn request_id_that_poses_as_a_denial_cannot_add_lines_to_the_stream() {
        let stream = "data: {\"id\":\"scopekey-denied:x\\rid: 7\\r\",\"result\":{}}\n\n";
        assert_eq!(filter_in_chunks(true, stream, 1000).unwrap(), format!("event: message\n{stream}"));
    }

    #[test]
    fn malformed_tool_list_is_rejected() {
        for text in [format!("[{LIST}]"), LIST.replace("}}", "}"), r#"{"result":{"tools":{"b":1}}}"#.to_owned()] {
            assert!(filter_in_chunks(false, &text, 1000).is_err(), "{text}");
        }
    }
}
