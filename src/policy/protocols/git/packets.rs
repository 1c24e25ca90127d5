//! Git's pkt-line format, in which each packet begins with its length.

pub(super) const FLUSH: &[u8] = b"0000";
/// The most data that one packet can carry, with room for the byte that names a side band.
pub(super) const MAX_DATA_BYTES: usize = 65_515;

#[derive(Debug)]
pub(super) enum PacketError {
    Incomplete,
    Malformed,
}

/// Yields the contents of pkt-lines, up to the next flush packet.
pub(super) struct Packets<'a>(pub(super) &'a [u8]);

impl<'a> Packets<'a> {
    /// Returns what follows the flush packet.
    pub(super) fn skip_section(mut self) -> Result<&'a [u8], PacketError> {
        self.try_for_each(|packet| packet.map(drop))?;
        Ok(self.0)
    }
}

impl<'a> Iterator for Packets<'a> {
    type Item = Result<&'a [u8], PacketError>;

    fn next(&mut self) -> Option<Self::Item> {
        let length = match packet_length(self.0) {
            Some(0) => {
                self.0 = &self.0[4..];
                return None;
            }
            Some(length @ 4..) => length,
            None if self.0.len() < 4 => return Some(Err(PacketError::Incomplete)),
            // Git also ends a section at the special packets 0001 and 0002, which no push has.
            _ => return Some(Err(PacketError::Malformed)),
        };
        let Some((packet, rest)) = self.0.split_at_checked(length) else { return Some(Err(PacketError::Incomplete)) };
        self.0 = rest;
        Some(Ok(&packet[4..]))
    }
}

/// A pkt-line begins with its length, as four hexadecimal digits.
pub(super) fn packet_length(bytes: &[u8]) -> Option<usize> {
    let digits = bytes.first_chunk::<4>()?;
    digits.iter().try_fold(0, |length, &digit| Some(length * 16 + char::from(digit).to_digit(16)? as usize))
}

/// Appends one packet. Data beyond what a packet can carry is left out.
pub(super) fn write_packet(output: &mut Vec<u8>, data: &[u8]) {
    let data = &data[..data.len().min(MAX_DATA_BYTES + 1)];
    output.extend_from_slice(format!("{:04x}", data.len() + 4).as_bytes());
    output.extend_from_slice(data);
}
