//! Characters that a reader of a policy file cannot see. With one of them, a rule would not match what it appears to.

/// Covers control characters, spaces other than the ordinary one, and Unicode's default ignorable code points.
pub(super) fn is_invisible(character: char) -> bool {
    character.is_control()
        || (character.is_whitespace() && character != ' ')
        || matches!(character,
            '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}'
            | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}'
            | '\u{2800}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' | '\u{ffa0}' | '\u{fff0}'..='\u{fffb}'
            | '\u{1bca0}'..='\u{1bca3}' | '\u{1d173}'..='\u{1d17a}' | '\u{e0000}'..='\u{e0fff}')
}

/// Fails if `text` contains an invisible character, or begins or ends with a space. The error completes a sentence
/// whose subject is the text.
pub(super) fn require_visible(text: &str) -> Result<(), String> {
    match text.chars().find(|&character| is_invisible(character)) {
        Some(character) => Err(format!("contains the invisible character U+{:04X}", u32::from(character))),
        None if text.trim() != text => Err("begins or ends with a space".to_owned()),
        None => Ok(()),
    }
}
