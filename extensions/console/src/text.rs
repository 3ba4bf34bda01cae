//! Users' text on its way to a terminal, and the few styles that surround it.

use std::borrow::Cow;

use anstyle::{AnsiColor, Style};
pub(crate) use ensue::__private::extension::{excerpt, is_unprintable};

pub(crate) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(crate) const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub(crate) const EVENT: Style = AnsiColor::Cyan.on_default();
pub(crate) const NAME: Style = Style::new().bold();
pub(crate) const HEADING: Style = Style::new().bold().underline();
pub(crate) const FAINT: Style = Style::new().dimmed();

/// A number with its noun, such as `1,200 events`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

/// The text on one line, with nothing in it that a terminal would act on.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\n' | '\r' | '\t' => escaped.extend(character.escape_default()),
            _ if is_unprintable(character) => escaped += &format!("\\u{:04x}", u32::from(character)),
            _ => escaped.push(character),
        }
    }
    escaped.into()
}

/// Compact JSON holds such characters only inside strings, where the same escapes are valid.
pub(crate) fn printable_json(json: String) -> String {
    if json.bytes().all(|byte| byte < 0x7f) { json } else { printable(&json).into_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaped_json_means_the_same() {
        let text = "é \u{1b}[2J \u{7f} \u{85} \u{9b} \u{2028} \u{202e} \\ \n 🙂";
        let json = printable_json(serde_json::to_string(text).unwrap());
        assert_eq!(json, r#""é \u001b[2J \u007f \u0085 \u009b \u2028 \u202e \\ \n 🙂""#);
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }
}
