//! Cuts the rows of a commit or a snapshot into messages, each of which is a whole RDF Patch.

use std::io;

use quadmill_formats::export::{PatchPart, write_patch_part};
use quadmill_storage::Generation;
use quadmill_upi::Encoder;

use super::position::SentRows;
use super::stop::{Sending, StopReason};

/// The most that a message has besides its rows.
const FRAME_BYTES: usize = 100;

/// Takes each finished message.
pub(super) trait Outlet {
    fn send(&mut self, message: &[u8]) -> Sending;
}

/// The messages of one commit or snapshot.
pub(super) struct Patches {
    headers: String,
    most_row_bytes: usize,
    rows: Vec<u8>,
    seen: SentRows,
    /// What an earlier session has sent, and this one leaves out.
    earlier: SentRows,
}

impl Patches {
    /// Only a message of one row can be larger than `most_bytes`.
    pub fn new(
        generation: Generation,
        is_snapshot: bool,
        earlier: SentRows,
        most_bytes: usize,
    ) -> Self {
        let snapshot = if is_snapshot { "H snapshot true .\n" } else { "" };
        Self {
            headers: format!("H generation {generation} .\n{snapshot}"),
            most_row_bytes: most_bytes.saturating_sub(FRAME_BYTES),
            rows: Vec::new(),
            seen: SentRows::default(),
            earlier,
        }
    }

    pub fn write(
        &mut self,
        part: PatchPart<'_>,
        encoder: &Encoder,
        outlet: &mut impl Outlet,
    ) -> Sending {
        // The text of a batch can be far larger than the batch, so it is never held whole.
        let mut halt = None;
        let mut target = WriteWith(|text: &[u8]| {
            self.push_rows(text, outlet).map_err(|why| {
                halt = Some(why);
                io::ErrorKind::Other.into()
            })
        });
        let written = write_patch_part(part, encoder, &mut target);
        halt.map_or_else(|| Ok(written?), Err)
    }

    fn push_rows(&mut self, text: &[u8], outlet: &mut impl Outlet) -> Sending {
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', text) {
            let row = &text[std::mem::replace(&mut start, end + 1)..=end];
            self.seen.push(row);
            if self.seen.count > self.earlier.count {
                if !self.rows.is_empty() && self.rows.len() + row.len() > self.most_row_bytes {
                    self.send(true, outlet)?;
                }
                self.rows.extend_from_slice(row);
            } else if self.seen.count == self.earlier.count && self.seen != self.earlier {
                return Err(StopReason::OtherRows.into());
            }
        }
        Ok(())
    }

    /// Sends the rows that wait, and returns all that have been sent.
    pub fn cut(&mut self, outlet: &mut impl Outlet) -> Sending<SentRows> {
        if !self.rows.is_empty() {
            self.send(true, outlet)?;
        }
        Ok(if self.seen.count < self.earlier.count { self.earlier } else { self.seen })
    }

    /// Sends the last message, which marks the end even if it has no rows.
    pub fn finish(mut self, outlet: &mut impl Outlet) -> Sending {
        if self.seen.count < self.earlier.count {
            return Err(StopReason::OtherRows.into());
        }
        self.send(false, outlet)
    }

    fn send(&mut self, continues: bool, outlet: &mut impl Outlet) -> Sending {
        let more: &[u8] = if continues { b"H continues true .\n" } else { b"" };
        let message = [self.headers.as_bytes(), more, b"TX .\n", &self.rows, b"TC .\n"].concat();
        self.rows.clear();
        outlet.send(&message)
    }
}

struct WriteWith<F>(F);

impl<F: FnMut(&[u8]) -> io::Result<()>> io::Write for WriteWith<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::sink::stop::Halt;

    impl Outlet for Vec<String> {
        fn send(&mut self, message: &[u8]) -> Sending {
            self.push(String::from_utf8(message.to_vec()).unwrap());
            Ok(())
        }
    }

    fn after(earlier: &[u8], rows: &[u8]) -> Sending<Vec<String>> {
        let patches = |earlier| Patches::new(Generation(7), false, earlier, FRAME_BYTES + 4);
        let (mut first, mut sent) = (patches(SentRows::default()), Vec::new());
        first.push_rows(earlier, &mut Vec::new())?;
        let mut second = patches(first.cut(&mut Vec::new())?);
        second.push_rows(rows, &mut sent)?;
        second.finish(&mut sent).map(|()| sent)
    }

    #[test]
    fn a_second_reading_sends_only_the_rest() {
        assert_eq!(
            after(b"a\n", b"a\nb\nc\nlong\n").unwrap(),
            [
                "H generation 7 .\nH continues true .\nTX .\nb\nc\nTC .\n",
                "H generation 7 .\nTX .\nlong\nTC .\n"
            ]
        );
    }

    #[test]
    fn a_second_reading_that_differs_stops_the_sink() {
        for rows in [b"b\na\nc\n".as_slice(), b"a\n"] {
            assert!(matches!(after(b"a\nb\n", rows), Err(Halt::Stopped(StopReason::OtherRows))));
        }
    }
}
