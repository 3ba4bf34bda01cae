//! How a file is saved, so that it can be saved that way again.

const BYTE_ORDER_MARK: char = '\u{feff}';

pub(crate) struct Encoding {
    /// The bytes of a UTF-16 unit, or `None` for UTF-8.
    unit: Option<fn(u16) -> [u8; 2]>,
    marked: bool,
    line_ending: &'static str,
}

impl Encoding {
    /// The encoding of `bytes`, which the compiler decoded to `text`. The first line's ending stands for all.
    pub(crate) fn of(bytes: &[u8], text: &str) -> Self {
        let unit: Option<fn(u16) -> [u8; 2]> = match bytes {
            [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => Some(u16::to_le_bytes),
            [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => Some(u16::to_be_bytes),
            _ => None,
        };
        let plain = Self { unit, marked: false, line_ending: "\n" };
        let line_feed = plain.encode("\n");
        let line_ending = match text.split_once('\n') {
            Some((first, _)) if first.ends_with('\r') => "\r\n",
            Some(_) if !bytes.chunks(line_feed.len()).any(|unit| unit == line_feed) => "\r",
            _ => "\n",
        };
        Self { unit, marked: bytes.starts_with(&plain.encode(&BYTE_ORDER_MARK.to_string())), line_ending }
    }

    /// `text`, whose lines end in `\n`, with this file's mark and line endings.
    pub(crate) fn restore(&self, text: &str) -> String {
        String::from_iter(self.marked.then_some(BYTE_ORDER_MARK)) + &text.replace('\n', self.line_ending)
    }

    pub(crate) fn encode(&self, text: &str) -> Vec<u8> {
        let text = self.restore(text);
        match self.unit {
            Some(unit) => text.encode_utf16().flat_map(unit).collect(),
            None => text.into_bytes(),
        }
    }
}
