//! Filters the response to MCP's `tools/list` down to the tools that the token may run.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};

use super::rewrite::Rewrite;
use crate::error::{Error, Kind, Result};

/// The maximum size of one message, which has to be buffered in full.
const MAX_MESSAGE_BYTES: usize = 32 << 20;

type Object<'a> = BTreeMap<String, &'a RawValue>;

pub(super) struct ToolListFilter<F> {
    may_run: F,
    is_event_stream: bool,
    /// The whole response so far or, for an event stream, the current incomplete line.
    pending: Vec<u8>,
    /// The data of the current incomplete event, with a line feed after each line.
    data: Vec<u8>,
    /// Whether the last line ended in a carriage return, which may be the first half of a CRLF.
    is_after_cr: bool,
}

impl<F: Fn(&str) -> bool + Send> ToolListFilter<F> {
    pub(super) fn new(is_event_stream: bool, may_run: F) -> Self {
        Self { may_run, is_event_stream, pending: Vec::new(), data: Vec::new(), is_after_cr: false }
    }

    /// Returns the filtered message, or `None` if the message lists no tools.
    fn filter_message(&self, message: &[u8]) -> Result<Option<String>> {
        if memchr::memmem::find(message, b"\"tools\"").is_none() {
            return Ok(None);
        }
        self.filter_json(message).map_err(|_| invalid_response("a message that may list tools is no JSON-RPC"))
    }

    fn filter_json(&self, message: &[u8]) -> serde_json::Result<Option<String>> {
        #[derive(Deserialize)]
        struct Tool {
            name: String,
        }
        let mut message: Object<'_> = serde_json::from_slice(message)?;
        let Some(result) = message.get("result") else { return Ok(None) };
        let mut result: Object<'_> = serde_json::from_str(result.get())?;
        let Some(tools) = result.get("tools") else { return Ok(None) };
        let mut tools: Vec<&RawValue> = serde_json::from_str(tools.get())?;
        tools.retain(|tool| serde_json::from_str(tool.get()).is_ok_and(|Tool { name }| (self.may_run)(&name)));
        let tools = to_raw_value(&tools)?;
        let private = to_raw_value("private")?;
        result.extend([("tools".to_owned(), &*tools), ("cacheScope".to_owned(), &*private)]);
        let result = to_raw_value(&result)?;
        message.insert("result".to_owned(), &result);
        serde_json::to_string(&message).map(Some)
    }

    /// Handles a complete line. Only `data` lines wait for the event's end, which is safe as field order is irrelevant.
    fn end_line(&mut self, output: &mut Vec<u8>) -> Result {
        let line = std::mem::take(&mut self.pending);
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
        if let Some(data) = line.strip_prefix(b"data:").or((line == b"data").then_some(b"")) {
            self.data.extend_from_slice(data.strip_prefix(b" ").unwrap_or(data));
            self.data.push(b'\n');
            return Ok(());
        }
        if line.is_empty() && self.data.pop().is_some() {
            let data = std::mem::take(&mut self.data);
            let data = self.filter_message(&data)?.map_or(data, String::into_bytes);
            for line in data.split(|&byte| byte == b'\n') {
                output.extend([b"data: ", line, b"\n"].concat());
            }
        }
        output.extend([line, b"\n"].concat());
        Ok(())
    }
}

impl<F: Fn(&str) -> bool + Send> Rewrite for ToolListFilter<F> {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let mut rest = &chunk[..];
        let mut output = Vec::new();
        while let Some(index) = memchr::memchr2(b'\r', b'\n', rest).filter(|_| self.is_event_stream) {
            let completes_crlf = self.is_after_cr && index == 0 && rest[0] == b'\n';
            self.is_after_cr = rest[index] == b'\r';
            self.pending.extend_from_slice(&rest[..index]);
            rest = &rest[index + 1..];
            if !completes_crlf {
                self.end_line(&mut output)?;
            }
        }
        self.is_after_cr &= rest.is_empty();
        self.pending.extend_from_slice(rest);
        if self.pending.len() + self.data.len() > MAX_MESSAGE_BYTES {
            return Err(invalid_response(&format!("a message is over {} MiB", MAX_MESSAGE_BYTES >> 20)));
        }
        Ok(output.into())
    }

    /// Filters a buffered JSON response. An incomplete event is dropped, as clients would drop it anyway.
    fn finish(&mut self) -> Result<Bytes> {
        let whole = if self.is_event_stream { Vec::new() } else { std::mem::take(&mut self.pending) };
        Ok(self.filter_message(&whole)?.map_or(whole, String::into_bytes).into())
    }
}

fn invalid_response(cause: &str) -> Error {
    Error::new(Kind::BadUpstream, "The MCP server's answer cannot be passed on").with_cause(cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIST: &str = r#"{"id":1,"result":{"tools":[{"name":"a","x":1e400},{"name":"b"},{}],"cacheScope":"public"}}"#;
    const FILTERED: &str = r#"{"id":1,"result":{"cacheScope":"private","tools":[{"name":"a","x":1e400}]}}"#;

    fn filter_in_chunks(is_event_stream: bool, text: &str, size: usize) -> Result<String> {
        let mut filter = ToolListFilter::new(is_event_stream, |name: &str| name == "a");
        let chunks = text.as_bytes().chunks(size).map(|chunk| filter.push(Bytes::copy_from_slice(chunk)));
        let mut output = chunks.collect::<Result<Vec<_>>>()?;
        output.push(filter.finish()?);
        Ok(String::from_utf8(output.concat()).unwrap())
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
                let expected = format!(": ping\n\nid: 7\ndata: \n\ndata: {FILTERED}\n\ndata: {other}\n\n");
                assert_eq!(filter_in_chunks(true, &stream.replace('\n', end), size).unwrap(), expected);
            }
        }
    }

    #[test]
    fn malformed_tool_list_is_rejected() {
        for text in [format!("[{LIST}]"), LIST.replace("}}", "}"), r#"{"result":{"tools":{"b":1}}}"#.to_owned()] {
            assert!(filter_in_chunks(false, &text, 1000).is_err(), "{text}");
        }
    }
}
