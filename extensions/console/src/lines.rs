//! Splits input into lines of text, in bounded memory, whichever Unicode form it comes in.
//!
//! It never reads past the end of a line before yielding it, and it refuses bad bytes where a decoding reader would
//! replace them and so store what nobody wrote.

use std::io::{self, BufRead, Read};

use ensue::limits::PAYLOAD_BYTES;

use crate::Failure;

/// The most bytes in a line, as UTF-8: the largest payload and room for the rest of a request.
pub(crate) const LINE_BYTES: usize = PAYLOAD_BYTES + (64 << 10);

pub(crate) struct Line {
    /// From 1.
    pub(crate) number: u64,
    /// The bytes of input up to its end.
    pub(crate) end: u64,
    pub(crate) text: Result<String, Failure>,
}

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
}

pub(crate) struct Lines<R> {
    /// The bytes that told the encoding, then the rest.
    input: io::Chain<io::Cursor<Vec<u8>>, R>,
    encoding: Encoding,
    number: u64,
    offset: u64,
    /// The most bytes in a line, as UTF-8.
    limit: usize,
    /// The rest of a line that is too long is skipped only if another is asked for, since it may never end.
    is_mid_line: bool,
}

impl<R: BufRead> Lines<R> {
    pub(crate) fn new(mut input: R) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(2).read_to_end(&mut start)?;
        // JSON starts with an ASCII character, so a zero byte shows UTF-16 as surely as a byte-order mark does.
        let encoding = match start[..] {
            [0xff, 0xfe] | [1..0x80, 0] => Encoding::Utf16(u16::from_le_bytes),
            [0xfe, 0xff] | [0, 1..0x80] => Encoding::Utf16(u16::from_be_bytes),
            _ => Encoding::Utf8,
        };
        Ok(Self {
            input: io::Cursor::new(start).chain(input),
            encoding,
            number: 0,
            offset: 0,
            limit: LINE_BYTES,
            is_mid_line: false,
        })
    }

    pub(crate) fn up_to(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    pub(crate) fn read(&mut self) -> io::Result<Option<Line>> {
        if std::mem::take(&mut self.is_mid_line) {
            self.offset += self.input.skip_until(b'\n')? as u64;
        }
        let start = self.offset;
        let text = match self.encoding {
            Encoding::Utf8 => self.read_utf8()?,
            Encoding::Utf16(unit) => self.read_utf16(unit)?,
        };
        self.number += 1;
        // Files joined with `cat` have a byte-order mark at the start of each.
        let text = text.map(|text| text.trim_start_matches('\u{feff}').trim().to_owned());
        Ok((self.offset > start).then_some(Line { number: self.number, end: self.offset, text }))
    }

    /// The next line that is not blank.
    pub(crate) fn read_filled(&mut self) -> io::Result<Option<Line>> {
        let is_blank = |line: &Line| line.text.as_ref().is_ok_and(String::is_empty);
        std::iter::from_fn(|| self.read().transpose()).find(|line| !line.as_ref().is_ok_and(is_blank)).transpose()
    }

    fn read_utf8(&mut self) -> io::Result<Result<String, Failure>> {
        let mut bytes = Vec::new();
        self.offset += self.input.by_ref().take(self.limit as u64 + 1).read_until(b'\n', &mut bytes)? as u64;
        if bytes.len() > self.limit && !bytes.ends_with(b"\n") {
            self.is_mid_line = true;
            return Ok(Err(too_long(self.limit)));
        }
        Ok(String::from_utf8(bytes).map_err(|error| {
            let place = error.utf8_error().valid_up_to() + 1;
            undecodable(&format!("byte {place} of the line is not UTF-8; save the input as UTF-8"))
        }))
    }

    fn read_utf16(&mut self, unit: fn([u8; 2]) -> u16) -> io::Result<Result<String, Failure>> {
        let (mut units, mut pair) = (Vec::new(), Vec::with_capacity(2));
        loop {
            pair.clear();
            self.offset += self.input.by_ref().take(2).read_to_end(&mut pair)? as u64;
            match pair[..] {
                [first, second] if unit([first, second]) == u16::from(b'\n') => break,
                [first, second] if units.len() <= self.limit => units.push(unit([first, second])),
                [_, _] => {}
                [] => break,
                _ => return Ok(Err(undecodable("the UTF-16 input ends in the middle of a character"))),
            }
        }
        if units.len() > self.limit {
            return Ok(Err(too_long(self.limit)));
        }
        let text = String::from_utf16(&units).map_err(|_| undecodable("the line is not valid UTF-16"));
        Ok(text.and_then(|text| if text.len() > self.limit { Err(too_long(self.limit)) } else { Ok(text) }))
    }
}

/// All of an input that holds one payload.
pub(crate) fn read_payload(input: impl BufRead) -> Result<String, Failure> {
    // Twice the limit, since UTF-16 takes that much, and so that endless input ends.
    let most = 2 * LINE_BYTES as u64;
    let (mut lines, mut payload) = (Lines::new(input.take(most)).map_err(unreadable)?, String::new());
    while let Some(line) = lines.read().map_err(unreadable)? {
        if line.end == most {
            return Err(Failure::bad_input("too_large", format!("a payload has at most {PAYLOAD_BYTES} bytes")));
        }
        payload += &line.text?;
        payload.push('\n');
    }
    payload.pop();
    Ok(payload)
}

pub(crate) fn unreadable(error: io::Error) -> Failure {
    Failure::io("read standard input", &error)
}

fn too_long(limit: usize) -> Failure {
    Failure::bad_input("too_large", format!("the line has more than {limit} bytes"))
}

fn undecodable(message: &str) -> Failure {
    Failure::bad_input("invalid_encoding", message)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(bytes: &[u8]) -> Vec<Result<String, &'static str>> {
        // A buffer of one byte puts a boundary at every place.
        let mut lines = Lines::new(io::BufReader::with_capacity(1, bytes)).unwrap();
        std::iter::from_fn(|| lines.read().unwrap()).map(|line| line.text.map_err(|failure| failure.code)).collect()
    }

    #[test]
    fn every_unicode_form_gives_the_same_lines() {
        // U+010A and U+0A00 each hold the byte of a line feed.
        let expected = ["a\u{10a}\u{a00}🙂", "", "b"].map(|line| Ok(line.to_owned()));
        for mark in ["", "\u{feff}"] {
            for (newline, last) in [("\n", "\n"), ("\r\n", "\r\n"), ("\n", "")] {
                let text = format!("{mark}a\u{10a}\u{a00}🙂{newline} {newline}b{last}");
                assert_eq!(split(text.as_bytes()), expected);
                for order in [u16::to_le_bytes, u16::to_be_bytes] {
                    assert_eq!(split(&text.encode_utf16().flat_map(order).collect::<Vec<_>>()), expected);
                }
            }
        }
    }

    #[test]
    fn bad_bytes_spoil_only_their_line() {
        let expected = [Err("invalid_encoding"), Ok("b".to_owned())];
        assert_eq!(split(b"caf\xe9\nb"), expected);
        assert_eq!(split(b"\xff\xfe\x00\xd8\n\0b\0"), expected);
        assert_eq!(split(b"\xff\xfea\0b"), [Err("invalid_encoding")]);
        assert_eq!(split(b""), []);
    }

    #[test]
    fn an_endless_payload_is_refused() {
        assert_eq!(read_payload(io::BufReader::new(io::repeat(b'x'))).unwrap_err().code, "too_large");
    }
}
