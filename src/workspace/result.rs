//! Extraction of a script's result from its stdout.

use serde_json::value::RawValue;

/// Returns the JSON value at the end of `stdout` on one line, or else the last non-blank line as a JSON string.
/// The JSON is not reserialized, so that numbers keep their precision.
pub(super) fn parse_result(stdout: &str) -> String {
    let is_json = |text: &&str| serde_json::from_str::<&RawValue>(text).is_ok();
    let stdout = stdout.trim_ascii_end();
    let last_line = stdout.rsplit('\n').next().unwrap_or_default().trim();
    // JSON must start its line, or end with a bracket on a line of its own, so that `retries: [1, 2]` stays text.
    let stands_alone = |text: &&str| {
        let before = stdout[..stdout.len() - text.len()].trim_end_matches([' ', '\t']);
        before.is_empty() || before.ends_with('\n') || matches!(last_line, "}" | "]")
    };
    let multiline = || bracketed_suffix(stdout).filter(stands_alone).filter(is_json);
    match Some(last_line).filter(is_json) {
        Some(json) => json.to_owned(),
        None if last_line.is_empty() => "null".to_owned(),
        None => match multiline() {
            Some(json) => json.lines().map(str::trim_ascii).collect(),
            None => serde_json::Value::from(last_line).to_string(),
        },
    }
}

/// Returns the suffix of `text` that starts at the bracket matching its final bracket. The search runs backward,
/// because trying each opening bracket in turn would take quadratic time.
fn bracketed_suffix(text: &str) -> Option<&str> {
    if !text.ends_with(['}', ']']) {
        return None;
    }
    let bytes = text.as_bytes();
    let mut depth = 0_usize;
    let mut is_in_string = false;
    for (index, byte) in bytes.iter().enumerate().rev() {
        let is_escaped = || bytes[..index].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1;
        match byte {
            b'"' if !is_escaped() => is_in_string = !is_in_string,
            _ if is_in_string => {}
            b'}' | b']' => depth += 1,
            b'{' | b'[' if depth == 1 => return Some(&text[index..]),
            b'{' | b'[' => depth -= 1,
            _ => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn result_is_the_trailing_json_or_else_the_last_line() {
        for (stdout, result) in [
            ("log {\n{\n  \"a\": [\n    1\n  ]\n}\n\n", r#"{"a": [1]}"#),
            ("{\r\n\t\"n\": 123456789012345678901234567890\r\n}\r\n", r#"{"n": 123456789012345678901234567890}"#),
            ("{\n\"first\": 1\n}\n[\n\"second\"\n]", r#"["second"]"#),
            ("Result: {\n\"a\": \" } \\\" \\\\\"\n}", r#"{"a": " } \" \\"}"#),
            ("{\n\"a\": 1\n}\ndone", r#""done""#),
            ("{\n\"a\": 1\n}\n42", "42"),
            ("[\n{\"a\": 1}", r#"{"a": 1}"#),
            ("log\nretries: [1, 2]", r#""retries: [1, 2]""#),
            ("x = list[\n0]", r#""0]""#),
            ("log\n  [[1],\n   [2]]", "[[1],[2]]"),
            ("{\nbroken\n}", r#""}""#),
            ("\"\n]", r#""]""#),
            (" \n", "null"),
        ] {
            assert_eq!(parse_result(stdout), result, "{stdout}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded_config(512))]

        #[test]
        fn trailing_json_is_found_after_any_log_output(log in r#"[\[\]{}"\\\né ]{0,20}"#, text in r#"[\[\]{}"\\\né ]{0,20}"#) {
            let value = json!({ &text: [text, {}], "z": text });
            let result = parse_result(&format!("{log}\n{value:#}\n"));
            prop_assert!(!result.contains('\n'));
            prop_assert_eq!(serde_json::from_str::<Value>(&result).unwrap(), value);
            prop_assert!(serde_json::from_str::<Value>(&parse_result(&log)).is_ok());
        }
    }
}
