//! Parses the part of a push that comes before its pack, as gitprotocol-pack(5) describes it.
//!
//! The parser accepts only what git sends, so that no server can find a command in a push that it has not seen.

use super::packets::{PacketError, Packets};
use crate::scope::is_valid_ref;

const SIGNATURE_START: &[u8] = b"-----BEGIN ";

/// Why a push cannot be parsed, as the end of a sentence.
type Problem = &'static str;

#[derive(Debug, Default)]
pub(super) struct Push {
    /// The full names of the refs to create, update or delete. There are none in the probe before a large push.
    pub(super) refs: Vec<String>,
    pub(super) options: Vec<String>,
    capabilities: String,
}

/// Splits off a push's commands and its options, both still as pkt-lines. Whatever follows the commands and is not a
/// pack counts as options, whichever capabilities the client has named.
pub(super) fn split_sections(body: &[u8]) -> Result<(&[u8], &[u8]), PacketError> {
    let after_commands = Packets(body).skip_section()?;
    let is_at_pack = after_commands.is_empty() || after_commands.starts_with(b"PACK");
    let pack = if is_at_pack { after_commands } else { Packets(after_commands).skip_section()? };
    Ok(body[..body.len() - pack.len()].split_at(body.len() - after_commands.len()))
}

impl Push {
    pub(super) fn parse(body: &[u8]) -> Result<Self, Problem> {
        let (commands, options) = split_sections(body).map_err(|_| "its body is not in git's pkt-line format")?;
        let mut push = Self::default();
        let mut lines = Packets(commands).map_while(Result::ok).peekable();
        let is_shallow = |line: &&[u8]| without_newline(line).strip_prefix(b"shallow ").is_some_and(is_object_id);
        while lines.next_if(is_shallow).is_some() {}
        if let Some(first) = lines.next().map(without_newline) {
            let (command, capabilities) = first.split_at(memchr::memchr(0, first).unwrap_or(first.len()));
            push.capabilities = String::from_utf8_lossy(capabilities).into_owned();
            if command == b"push-cert" {
                push.add_certificate(&lines.collect::<Vec<_>>().concat())?;
            } else {
                push.add_command(command)?;
                lines.try_for_each(|line| push.add_command(without_newline(line)))?;
            }
        }
        Packets(options).map_while(Result::ok).try_for_each(|option| push.add_option(without_newline(option)))?;
        Ok(push)
    }

    pub(super) fn has_capability(&self, name: &str) -> bool {
        self.capabilities.split([' ', '\0']).any(|capability| capability == name)
    }

    fn add_command(&mut self, line: &[u8]) -> Result<(), Problem> {
        let name = String::from_utf8_lossy(ref_in_command(line).ok_or("it has a command that git does not send")?);
        if !is_valid_ref(&name) {
            return Err("it names a ref that is not valid");
        }
        self.refs.push(name.into_owned());
        Ok(())
    }

    fn add_option(&mut self, option: &[u8]) -> Result<(), Problem> {
        let option = String::from_utf8_lossy(option);
        if option.contains(char::is_control) {
            return Err("a push option contains a control character");
        }
        self.options.push(option.into_owned());
        Ok(())
    }

    /// Reads a signed push: headers, an empty line, the commands and a signature. Git joins the packets before it looks
    /// for lines, so their boundaries mean nothing.
    fn add_certificate(&mut self, text: &[u8]) -> Result<(), Problem> {
        const MALFORMED: Problem = "its certificate is not in git's format";
        let text = text.strip_suffix(b"\npush-cert-end\n").filter(|text| !text.contains(&0)).ok_or(MALFORMED)?;
        // Git reads ordinary commands again after this marker.
        if memchr::memmem::find(text, b"push-cert-end").is_some() {
            return Err(MALFORMED);
        }
        let mut lines = text.split(|&byte| byte == b'\n');
        for header in lines.by_ref().take_while(|line| !line.is_empty()) {
            match header.strip_prefix(b"push-option ") {
                Some(option) => self.add_option(option)?,
                None if ref_in_command(header).is_some() => return Err(MALFORMED),
                None => {}
            }
        }
        let mut commands = lines.by_ref().take_while(|line| !line.starts_with(SIGNATURE_START));
        commands.try_for_each(|command| self.add_command(command))?;
        // Git takes the last signature for the real one, and everything before it for commands.
        let is_misplaced = |line: &[u8]| line.starts_with(SIGNATURE_START) || ref_in_command(line).is_some();
        if self.refs.is_empty() || lines.any(is_misplaced) { Err(MALFORMED) } else { Ok(()) }
    }
}

fn without_newline(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\n").unwrap_or(line)
}

/// A command is the ref's old object ID, its new one and its name.
fn ref_in_command(line: &[u8]) -> Option<&[u8]> {
    let mut words = line.splitn(3, |&byte| byte == b' ');
    let [old, new, name] = [words.next()?, words.next()?, words.next()?];
    (is_object_id(old) && is_object_id(new) && old.len() == new.len()).then_some(name)
}

/// An ID is a SHA-1 or a SHA-256 hash.
fn is_object_id(text: &[u8]) -> bool {
    matches!(text.len(), 40 | 64) && text.iter().all(u8::is_ascii_hexdigit)
}
