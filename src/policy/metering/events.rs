//! Reads server-sent events of any size in little memory.

use std::num::NonZeroUsize;

use sse_core::{SseDecoder, SseEvent};

use super::outline::Outliner;
use super::report::UsageReport;

/// A larger event is not buffered, and only its outline is read. The Responses API repeats the prompt in its events.
const MAX_EVENT_BYTES: NonZeroUsize = NonZeroUsize::new(64 << 10).unwrap();

pub(super) struct EventReader {
    decoder: SseDecoder,
    /// The JSON of the current event so far, in case the event turns out to be too large.
    start: Vec<u8>,
    /// This takes the decoder's place until the end of a large event's JSON.
    large_event: Option<Outliner>,
}

impl EventReader {
    pub(super) fn new() -> Self {
        Self { decoder: SseDecoder::with_limit(MAX_EVENT_BYTES), start: Vec::new(), large_event: None }
    }

    /// Consumes `input` up to the end of the next event, and adds that to `report`. Returns whether it has only usage.
    pub(super) fn next(&mut self, input: &mut &[u8], report: &mut UsageReport) -> Option<bool> {
        let unread = *input;
        while self.large_event.is_none() {
            match self.decoder.next(input) {
                Some(Ok(SseEvent::Message(event))) => {
                    self.start.clear();
                    return Some(report.add(event.data.as_bytes()));
                }
                Some(Ok(SseEvent::Retry(_))) => {}
                Some(Err(_)) => {
                    self.large_event.insert(Outliner::default()).next(&mut &std::mem::take(&mut self.start)[..]);
                    self.decoder.clear();
                    *input = unread;
                }
                None => {
                    if (!self.start.is_empty() || unread.contains(&b'{'))
                        && self.start.len() <= 2 * MAX_EVENT_BYTES.get()
                    {
                        self.start.extend_from_slice(unread);
                    }
                    return None;
                }
            }
        }
        report.add(self.large_event.as_mut()?.next(input)?);
        self.large_event = None;
        Some(false)
    }
}
