//! Reads requests and payloads, whichever Unicode form they come in.

use std::io::{self, BufRead};

pub(crate) use ensue::__private::extension::Line;
use ensue::__private::extension::{BadLine, Lines};
use ensue::limits::PAYLOAD_BYTES;

use crate::Failure;

/// The most bytes in a line, as UTF-8: the largest payload and room for the rest of a request.
const LINE_BYTES: usize = PAYLOAD_BYTES + (64 << 10);

pub(crate) fn lines_of<R: BufRead>(input: R) -> io::Result<Lines<R>> {
    Lines::new(input, LINE_BYTES)
}

/// All of an input that holds one payload.
pub(crate) fn read_payload(input: impl BufRead) -> Result<String, Failure> {
    // Twice the limit, since UTF-16 takes that much, and so that endless input ends.
    let most = 2 * LINE_BYTES as u64;
    let (mut lines, mut payload) = (lines_of(input.take(most)).map_err(unreadable)?, String::new());
    while let Some(line) = lines.read().map_err(unreadable)? {
        if line.end == most {
            return Err(Failure::bad_input("too_large", format!("a payload has at most {PAYLOAD_BYTES} bytes")));
        }
        payload += &line.text.map_err(refusal)?;
        payload.push('\n');
    }
    payload.pop();
    Ok(payload)
}

pub(crate) fn unreadable(error: io::Error) -> Failure {
    Failure::io("read standard input", &error)
}

pub(crate) fn refusal(line: BadLine) -> Failure {
    Failure::bad_input(if matches!(line, BadLine::TooLong(_)) { "too_large" } else { "invalid_encoding" }, line)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_utf_16_is_refused_for_its_encoding() {
        for bytes in [&b"\xff\xfe\x00\xd8\n\0b\0"[..], b"\xff\xfea\0b"] {
            assert_eq!(read_payload(bytes).unwrap_err().code, "invalid_encoding");
        }
    }

    #[test]
    fn an_endless_or_undecodable_payload_is_refused() {
        assert_eq!(read_payload(io::BufReader::new(io::repeat(b'x'))).unwrap_err().code, "too_large");
        assert_eq!(read_payload(&b"caf\xe9"[..]).unwrap_err().code, "invalid_encoding");
    }
}
