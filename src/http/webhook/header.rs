//! Parses a header value with parameters, such as `text/plain; charset=utf-8` or `form-data; name="a"`. The `mime`
//! crate is too strict about whitespace and quoting for real senders.

use encoding_rs::Encoding;
use percent_encoding::percent_decode_str;

#[derive(Default)]
pub(super) struct ParsedHeader {
    /// The value before the first semicolon. It is in lowercase, as are the parameter names.
    pub(super) essence: String,
    parameters: Vec<(String, String)>,
}

impl ParsedHeader {
    /// Parses a header value. If it is not UTF-8 it is read as Latin-1, HTTP's historical charset.
    pub(super) fn parse(value: &[u8]) -> Self {
        let text = str::from_utf8(value).map_or_else(|_| encoding_rs::mem::decode_latin1(value), Into::into);
        let mut pieces = Vec::new();
        let mut piece = String::new();
        let mut is_quoted = false;
        let mut characters = text.chars().peekable();
        while let Some(character) = characters.next() {
            match character {
                '"' => is_quoted = !is_quoted,
                ';' if !is_quoted => pieces.push(std::mem::take(&mut piece)),
                // A backslash escapes only a quote or a backslash. Any other is kept, as part of a Windows path.
                '\\' if is_quoted => piece.push(characters.next_if(|next| "\"\\".contains(*next)).unwrap_or('\\')),
                _ => piece.push(character),
            }
        }
        pieces.push(piece);
        let parameters = pieces.iter().skip(1).filter_map(|piece| piece.split_once('='));
        Self {
            parameters: parameters.map(|(name, value)| (name.trim().to_lowercase(), value.trim().to_owned())).collect(),
            essence: pieces.first().map(|essence| essence.trim().to_lowercase()).unwrap_or_default(),
        }
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub(super) fn charset(&self) -> Option<&'static Encoding> {
        Encoding::for_label(self.get("charset")?.as_bytes())
    }

    /// Returns the file name, preferring the RFC 8187 form (`filename*=UTF-8''a%20b`) to the plain one.
    pub(super) fn filename(&self) -> Option<String> {
        let extended = self.get("filename*").and_then(|value| {
            let (charset, (_language, escaped)) =
                value.split_once('\'').and_then(|(charset, rest)| Some((charset, rest.split_once('\'')?)))?;
            let bytes: Vec<u8> = percent_decode_str(escaped).collect();
            Some(Encoding::for_label(charset.as_bytes())?.decode_without_bom_handling(&bytes).0.into_owned())
        });
        extended.or_else(|| self.get("filename").or(self.get("filename*")).map(str::to_owned))
    }
}
