//! Splits UTF-8 or UTF-16 input into lines of text, in bounded memory.
//!
//! A line is returned without waiting for the input after it. Invalid bytes are an error, since replacing them with
//! U+FFFD would store text that nobody wrote.

use std::fmt::{self, Display};
use std::io::{self, BufRead, Read};

/// One line, trimmed.
pub struct Line {
    /// The line's number, from 1.
    pub number: u64,
    /// How many bytes of input had been read when the line was returned.
    pub end: u64,
    /// The text, or why it cannot be read. The lines after a bad one can still be read.
    pub text: Result<String, BadLine>,
}

/// Why a line has no text.
#[derive(Debug)]
pub enum BadLine {
    /// The line has more than this many bytes.
    TooLong(usize),
    /// The line is not valid UTF-8 or UTF-16. The text says what is wrong.
    Undecodable(String),
}

impl Display for BadLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLong(limit) => write!(f, "the line has more than {limit} bytes"),
            Self::Undecodable(problem) => f.write_str(problem),
        }
    }
}

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
}

/// The lines of an input.
pub struct Lines<R> {
    /// The first two bytes, which were read to detect the encoding, and then the rest of the input.
    input: io::Chain<io::Cursor<Vec<u8>>, R>,
    encoding: Encoding,
    number: u64,
    offset: u64,
    limit: usize,
    /// Whether the last line was too long. Its rest is skipped only on the next read, since it may never end.
    is_mid_line: bool,
}

impl<R: BufRead> Lines<R> {
    /// Detects the input's encoding. `limit` is the most bytes that a line may have, as UTF-8.
    pub fn new(mut input: R, limit: usize) -> io::Result<Self> {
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
            limit,
            is_mid_line: false,
        })
    }

    /// The next line.
    pub fn read(&mut self) -> io::Result<Option<Line>> {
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
    pub fn read_filled(&mut self) -> io::Result<Option<Line>> {
        let is_blank = |line: &Line| line.text.as_ref().is_ok_and(String::is_empty);
        std::iter::from_fn(|| self.read().transpose()).find(|line| !line.as_ref().is_ok_and(is_blank)).transpose()
    }

    fn read_utf8(&mut self) -> io::Result<Result<String, BadLine>> {
        let mut bytes = Vec::new();
        self.offset += self.input.by_ref().take(self.limit as u64 + 1).read_until(b'\n', &mut bytes)? as u64;
        if bytes.len() > self.limit && !bytes.ends_with(b"\n") {
            self.is_mid_line = true;
            return Ok(Err(BadLine::TooLong(self.limit)));
        }
        Ok(String::from_utf8(bytes).map_err(|error| {
            let place = error.utf8_error().valid_up_to() + 1;
            BadLine::Undecodable(format!("byte {place} of the line is not UTF-8; save the input as UTF-8"))
        }))
    }

    fn read_utf16(&mut self, unit: fn([u8; 2]) -> u16) -> io::Result<Result<String, BadLine>> {
        let (mut units, mut pair) = (Vec::new(), Vec::with_capacity(2));
        loop {
            pair.clear();
            self.offset += self.input.by_ref().take(2).read_to_end(&mut pair)? as u64;
            match pair[..] {
                [first, second] if unit([first, second]) == u16::from(b'\n') => break,
                [first, second] if units.len() <= self.limit => units.push(unit([first, second])),
                [_, _] => {}
                [] => break,
                _ => return Ok(Err(BadLine::Undecodable("the UTF-16 input ends in the middle of a character".into()))),
            }
        }
        if units.len() > self.limit {
            return Ok(Err(BadLine::TooLong(self.limit)));
        }
        let text = String::from_utf16(&units).map_err(|_| BadLine::Undecodable("the line is not valid UTF-16".into()));
        Ok(text.and_then(|text| if text.len() > self.limit { Err(BadLine::TooLong(self.limit)) } else { Ok(text) }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(bytes: &[u8]) -> Vec<Option<String>> {
        // A buffer of one byte puts a boundary at every place.
        let mut lines = Lines::new(io::BufReader::with_capacity(1, bytes), 100).unwrap();
        std::iter::from_fn(|| lines.read().unwrap()).map(|line| line.text.ok()).collect()
    }

    #[test]
    fn every_unicode_form_gives_the_same_lines() {
        // U+010A and U+0A00 each hold the byte of a line feed.
        let expected = ["a\u{10a}\u{a00}🙂", "", "b"].map(|line| Some(line.to_owned()));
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
        let expected = [None, Some("b".to_owned())];
        assert_eq!(split(b"caf\xe9\nb"), expected);
        assert_eq!(split(b"\xff\xfe\x00\xd8\n\0b\0"), expected);
        assert_eq!(split(b"\xff\xfea\0b"), [None]);
        assert_eq!(split(b""), []);
    }
}
