//! RFC 2198: a payload that repeats earlier ones.

use crate::rtp::PushError;

const HEADER_BYTES: usize = 4;

/// One encoding inside a redundant payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Block<'a> {
    pub(crate) payload_type: u8,
    /// How far before the packet's timestamp this block lies.
    pub(crate) timestamp_offset: u32,
    pub(crate) payload: &'a [u8],
}

/// The blocks in wire order: the redundant ones, then the primary with offset 0. Any may be empty.
pub(crate) fn blocks(payload: &[u8]) -> Result<impl Iterator<Item = Block<'_>> + Clone, PushError> {
    let (words, _) = payload.as_chunks::<HEADER_BYTES>();
    let headers = &words[..words.iter().take_while(|header| header[0] & 0x80 != 0).count()];
    let [primary_type @ 0..0x80, data @ ..] = &payload[headers.len() * HEADER_BYTES..] else {
        return Err(PushError::Malformed);
    };
    let (mut redundant, primary) =
        data.split_at_checked(headers.iter().map(block_bytes).sum()).ok_or(PushError::Malformed)?;
    let earlier = headers.iter().map(move |header| {
        let payload;
        (payload, redundant) = redundant.split_at(block_bytes(header));
        Block { payload_type: header[0] & 0x7f, timestamp_offset: u32::from_be_bytes(*header) >> 10 & 0x3fff, payload }
    });
    Ok(earlier.chain([Block { payload_type: *primary_type, timestamp_offset: 0, payload: primary }]))
}

fn block_bytes(header: &[u8; HEADER_BYTES]) -> usize {
    usize::from(u16::from_be_bytes([header[2], header[3]]) & 0x3ff)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TWO_REPEATS: [u8; 15] = [0x88, 0x05, 0x00, 2, 0x80, 0x02, 0x80, 1, 111, 1, 2, 3, 4, 5, 6];

    #[test]
    fn redundant_blocks_come_before_the_primary() {
        let found: Vec<_> =
            blocks(&TWO_REPEATS).unwrap().map(|b| (b.payload_type, b.timestamp_offset, b.payload)).collect();
        assert_eq!(found, [(8, 320, &[1, 2][..]), (0, 160, &[3]), (111, 0, &[4, 5, 6])]);
    }

    #[test]
    fn a_payload_cut_before_its_primary_is_malformed() {
        for length in 0..=TWO_REPEATS.len() {
            assert_eq!(blocks(&TWO_REPEATS[..length]).is_ok(), length >= 12, "{length} bytes");
        }
    }
}
