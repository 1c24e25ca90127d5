//! Reads the commands of a guide, and the output that it says they print.

use std::collections::VecDeque;

use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TextMergeStream};

/// A `sh` block, and the `text` block that follows it, if there is one.
#[derive(Debug)]
pub(super) struct Step {
    pub(super) commands: String,
    pub(super) expected: Option<String>,
}

pub(super) fn parse(markdown: &str) -> VecDeque<Step> {
    let mut steps = VecDeque::new();
    let mut events = TextMergeStream::new(Parser::new(markdown));
    while let Some(event) = events.next() {
        let Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(language))) = event else { continue };
        let Some(Event::Text(code)) = events.next() else { panic!("a code block is empty") };
        match &*language {
            "sh" => steps.push_back(Step { commands: code.into_string(), expected: None }),
            "text" => steps.back_mut().expect("output follows its commands").expected = Some(code.into_string()),
            "json" | "yaml" => {}
            other => panic!("a guide's commands must be in a `sh` block, not a `{other}` block"),
        }
    }
    steps
}

/// Returns whether `output` contains the expected lines in order. In them, `…` stands for any text.
pub(super) fn shows(output: &str, expected: &str) -> bool {
    let contains = |line: &str, pattern: &str| {
        pattern.split('…').try_fold(line, |rest, part| Some(rest.split_once(part)?.1)).is_some()
    };
    let mut lines = output.lines();
    expected.lines().all(|pattern| lines.any(|line| contains(line, pattern)))
}

#[test]
fn expected_output_must_appear_in_order() {
    assert!(shows("log\nfirst 123 line\nlog\nsecond\n", "first … line\nsecond\n"));
    assert!(!shows("second\nfirst\n", "first\nsecond\n"));
    assert!(!shows("first second\n", "first\nsecond\n"));
}
