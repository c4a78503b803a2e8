//! The bytes of a capture, decompressed, one record at a time.

use std::io::{self, Cursor, ErrorKind, Read};
use std::ops::Range;

use flate2::read::MultiGzDecoder;

use super::Error;

const READ_BYTES: usize = 1 << 16;
const MAX_RECORD_BYTES: usize = 16 << 20;

pub(super) struct Input<'a> {
    source: Box<dyn Read + Send + 'a>,
    buffer: Vec<u8>,
    unread: Range<usize>,
    last_record_start: usize,
}

impl<'a> Input<'a> {
    pub(super) fn new(mut source: impl Read + Send + 'a) -> Result<Self, Error> {
        let mut magic = Vec::new();
        source.by_ref().take(2).read_to_end(&mut magic).map_err(Error::Io)?;
        let is_gzip = magic == [0x1f, 0x8b];
        let whole = Cursor::new(magic).chain(source);
        let source: Box<dyn Read + Send> = if is_gzip { Box::new(MultiGzDecoder::new(whole)) } else { Box::new(whole) };
        Ok(Self { source, buffer: vec![0; READ_BYTES], unread: 0..0, last_record_start: 0 })
    }

    /// The next `count` bytes, left unread. There are fewer only at the end of the file.
    #[inline]
    pub(super) fn peek_up_to(&mut self, count: usize) -> Result<&[u8], Error> {
        if self.unread.len() < count {
            self.refill(count)?;
        }
        Ok(&self.buffer[self.unread.start..][..count.min(self.unread.len())])
    }

    /// The start of the next record, left unread, or `None` if the file ends cleanly before it.
    pub(super) fn peek<const N: usize>(&mut self) -> Result<Option<[u8; N]>, Error> {
        match self.peek_up_to(N)? {
            [] => Ok(None),
            bytes => bytes.try_into().map(Some).map_err(|_| Error::CutOff),
        }
    }

    pub(super) fn take_record(&mut self, length: usize) -> Result<&[u8], Error> {
        if self.peek_up_to(length)?.len() < length {
            return Err(Error::CutOff);
        }
        self.last_record_start = self.unread.start;
        self.unread.start += length;
        Ok(self.last_record(0..length))
    }

    /// Part of the record just taken.
    pub(super) fn last_record(&self, part: Range<usize>) -> &[u8] {
        &self.buffer[self.last_record_start..][part]
    }

    #[cold]
    fn refill(&mut self, count: usize) -> Result<(), Error> {
        if count > MAX_RECORD_BYTES {
            return Err(Error::Damaged);
        }
        self.buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        self.buffer.resize(self.buffer.len().max(count), 0);
        while self.unread.end < count {
            match self.source.read(&mut self.buffer[self.unread.end..]) {
                Ok(0) => break,
                Ok(length) => self.unread.end += length,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(classify(error)),
            }
        }
        Ok(())
    }
}

/// The decompressor reports a cut or corrupt file as an I/O error.
fn classify(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::UnexpectedEof => Error::CutOff,
        ErrorKind::InvalidInput | ErrorKind::InvalidData => Error::Damaged,
        _ => Error::Io(error),
    }
}
