//! The bounds on input. Whatever is past one is refused before anything is stored.

use super::{ErrorKind, Result, excerpt};

/// The bytes of JSON in one command, one event or one set of criteria: 4 MiB.
pub const PAYLOAD_BYTES: usize = 4 << 20;

/// How deeply arrays and objects may nest in a payload.
pub const NESTING: usize = 64;

/// The bytes in a business id, a command id, a correlation id or a causation id.
pub const ID_BYTES: usize = 512;

/// The bytes in the keys and values of a caller's metadata: 16 KiB.
pub const METADATA_BYTES: usize = 16 << 10;

/// The events that one command may emit.
pub const EVENTS_PER_COMMAND: usize = 100_000;

/// The bytes of payload and metadata in all the events of one command: 128 MiB.
pub const COMMAND_BYTES: usize = 128 << 20;

/// The conditions in one search.
pub const CONDITIONS: usize = 32;

/// The bytes in one line of an export: 256 MiB.
pub const EXPORT_LINE_BYTES: usize = 256 << 20;

/// Checks an id. `what` names it, as in "the command id".
pub(crate) fn check_id(what: &str, id: &str) -> Result<()> {
    let problem = if id.trim().is_empty() {
        "is empty".to_owned()
    } else if id.len() > ID_BYTES {
        format!("has {} bytes, and the limit is {ID_BYTES}", id.len())
    } else if id.contains('\0') {
        format!("`{}` holds U+0000, which not every store can keep in an id", excerpt(id))
    } else {
        return Ok(());
    };
    Err(ErrorKind::InvalidId.because(format!("{what} {problem}")))
}

/// Checks the size and nesting of JSON text, without parsing it.
pub(crate) fn check_json(what: impl Fn() -> String, json: &str) -> Result<()> {
    let problem = if json.len() > PAYLOAD_BYTES {
        format!("has {} bytes, and the limit is {PAYLOAD_BYTES}", json.len())
    } else if nests_too_deeply(json) {
        format!("nests more than {NESTING} levels deep")
    } else {
        return Ok(());
    };
    Err(ErrorKind::TooLarge.because(format!("{} {problem}", what())))
}

fn nests_too_deeply(json: &str) -> bool {
    let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
    json.len() > NESTING
        && json.bytes().any(|byte| {
            match byte {
                _ if escaped => escaped = false,
                b'\\' => escaped = in_string,
                b'"' => in_string = !in_string,
                b'[' | b'{' if !in_string => depth += 1,
                b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
                _ => {}
            }
            depth > NESTING
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nesting_counts_brackets_outside_strings_only() {
        let nested = |depth| format!("{}{}", "[".repeat(depth), "]".repeat(depth));
        assert!(!nests_too_deeply(&nested(NESTING)));
        assert!(nests_too_deeply(&nested(NESTING + 1)));
        assert!(!nests_too_deeply(&format!(r#"["\"{}"]"#, "[".repeat(200))));
        assert!(nests_too_deeply(&format!(r#"["\\",{}]"#, nested(NESTING))));
    }
}
