//! Small pieces of text: users' words in error messages, and hashes.

const EXCERPT_CHARS: usize = 80;

/// Control characters, line separators, and the marks that reorder the text around them.
pub fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The start of `text`, on one line.
pub fn excerpt(text: &str) -> String {
    let mut shown = String::new();
    for (count, character) in text.chars().enumerate() {
        if count == EXCERPT_CHARS {
            shown.push('…');
            break;
        }
        if is_unprintable(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// The text of a file that is all ASCII, such as a key, without a byte-order mark or the other half of UTF-16.
pub fn ascii_in(bytes: &[u8]) -> String {
    bytes.iter().filter(|byte| (1..128).contains(*byte)).map(|byte| char::from(*byte)).collect()
}

/// The end of a message about an unknown name: the nearest known one, or else the choices.
pub(crate) fn suggest<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 12;
    let unknown = excerpt(unknown).to_lowercase();
    let mut known: Vec<&str> = known.into_iter().collect();
    known.sort_unstable();
    known.dedup();

    let distance = |name: &str| {
        let name = name.to_lowercase();
        let unprefixed = name.rsplit('.').next().unwrap_or_default();
        strsim::osa_distance(&unknown, &name).min(strsim::osa_distance(&unknown, unprefixed))
    };
    let nearest = known.iter().map(|name| (distance(name), name)).min();
    match nearest {
        None => "; there are none".to_owned(),
        Some((distance, name)) if distance <= unknown.chars().count().div_ceil(3) || known.len() > MOST_LISTED => {
            format!("; did you mean `{name}`?")
        }
        Some(_) => format!("; expected one of `{}`", known.join("`, `")),
    }
}

pub(crate) fn hex(hash: u64) -> String {
    format!("{hash:016x}")
}
