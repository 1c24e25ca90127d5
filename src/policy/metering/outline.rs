//! Reduces JSON documents to their outlines as they stream, so that a response of any size is read in little memory.
//!
//! An outline is the document with its arrays, its long strings and its deeply nested objects emptied. That keeps the
//! usage, and drops the output. No well-kept JSON parser can skip a value that arrives in pieces.

const MAX_DEPTH: usize = 4;
/// This is the only array that has usage in it.
const KEPT_ARRAY: &[u8] = b"\"iterations\":[";
const MAX_STRING_BYTES: usize = 1024;
/// A document whose outline is larger than this has no readable usage.
const MAX_OUTLINE_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) struct Outliner {
    outline: Vec<u8>,
    depth: usize,
    /// The depth of the array or object that is being emptied.
    emptying: Option<usize>,
    /// Where the content of the current string begins in `outline`, and its length so far.
    string: Option<(usize, usize)>,
    is_escaped: bool,
}

impl Outliner {
    /// Consumes `input` up to the end of the next document, and returns its outline. Text between documents is skipped.
    pub(super) fn next(&mut self, input: &mut &[u8]) -> Option<&[u8]> {
        while let Some((&byte, rest)) = input.split_first() {
            if self.string.is_some() {
                self.read_string(input);
                continue;
            }
            *input = rest;
            match byte {
                b'{' | b'[' => {
                    if self.depth == 0 {
                        self.outline.clear();
                    }
                    self.write(&[byte]);
                    self.depth += 1;
                    if (byte == b'[' && !self.outline.ends_with(KEPT_ARRAY)) || self.depth > MAX_DEPTH {
                        self.emptying.get_or_insert(self.depth);
                    }
                }
                _ if self.depth == 0 => {}
                b'}' | b']' => {
                    self.emptying.take_if(|depth| *depth == self.depth);
                    self.write(&[byte]);
                    self.depth -= 1;
                    if self.depth == 0 {
                        return Some(&self.outline);
                    }
                }
                b'"' => {
                    self.write(b"\"");
                    self.string = Some((self.outline.len(), 0));
                }
                _ if self.emptying.is_some() || byte.is_ascii_whitespace() => {}
                _ => self.write(&[byte]),
            }
        }
        None
    }

    /// Consumes a string up to its next quote or backslash, or the one character after a backslash.
    fn read_string(&mut self, input: &mut &[u8]) {
        let Some((start, length)) = self.string else { return };
        let was_escaped = std::mem::take(&mut self.is_escaped);
        let count = if was_escaped { 1 } else { memchr::memchr2(b'"', b'\\', input).map_or(input.len(), |at| at + 1) };
        let (piece, rest) = input.split_at(count);
        *input = rest;
        let is_end = !was_escaped && piece.ends_with(b"\"");
        self.is_escaped = !was_escaped && piece.ends_with(b"\\");
        self.string = (!is_end).then_some((start, length + count));
        if length + count <= MAX_STRING_BYTES {
            self.write(piece);
        } else if is_end {
            self.outline.truncate(start);
            self.write(b"\"");
        }
    }

    fn write(&mut self, bytes: &[u8]) {
        if self.emptying.is_none() && self.outline.len() < MAX_OUTLINE_BYTES {
            self.outline.extend_from_slice(bytes);
        }
    }
}

#[cfg(test)]
#[test]
fn outlines_do_not_depend_on_chunk_boundaries() {
    let long = "x\\\"".repeat(400);
    let text = format!(
        "\u{feff}{{ \"a\": [1, {{\"b\": \"]}}\\\\\"}}], \"long\": \"{long}\", \
         \"c\": {{\"d\": {{\"e\": {{\"f\": {{\"i\": 1}}}}, \"g\": \"\\\"{{\"}}}} }}\n\
         [{{}}]\n{{\"h\": 2}} {{\"unfinished\": "
    );
    for size in [1, 2, 3, 7, 10_000] {
        let mut outliner = Outliner::default();
        let mut outlines = Vec::new();
        for mut chunk in text.as_bytes().chunks(size) {
            while let Some(outline) = outliner.next(&mut chunk) {
                outlines.push(String::from_utf8(outline.to_vec()).unwrap());
            }
        }
        assert_eq!(outlines, [r#"{"a":[],"long":"","c":{"d":{"e":{"f":{}},"g":"\"{"}}}"#, "[]", r#"{"h":2}"#]);
    }
}
