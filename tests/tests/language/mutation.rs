//! Valid models, damaged at random: the compiler answers each with code or with errors that have a place.

use ensue_dsl::{Compilation, Memory};
use fastrand::Rng;

/// Models that stand alone and leave nothing to Rust.
pub const CORPUS: [&str; 8] = [
    include_str!("../../models/account.actor"),
    include_str!("../../models/order.actor"),
    include_str!("../../models/product.actor"),
    include_str!("../../models/ticket.actor"),
    include_str!("../../models/trip.actor"),
    include_str!("models/after.actor"),
    include_str!("models/names.actor"),
    include_str!("models/statements.actor"),
];

const INTRUDERS: &[&str] = &[
    "{",
    "}",
    "(",
    ")",
    "[",
    "]",
    "\"",
    "\\",
    "?",
    "?.",
    "??",
    "=>",
    "=",
    "-",
    "!",
    ".",
    ",",
    ":",
    "\n",
    "\r",
    "\0",
    "/*",
    "///",
    "é",
    "📏",
    "\u{202e}",
    "_",
    "self",
    "none",
    "if",
    "0",
    "1.5",
    "99999999999999999999",
    "float",
    "decimal",
    " was old",
    " indexed",
    "shared ",
    "retired ",
    "also ",
    "now()",
];

pub fn compile(text: &str) -> Compilation {
    ensue_dsl::compile(&["model.actor"], &Memory::default().with("model.actor", text))
}

fn is_word(piece: &str) -> bool {
    piece.starts_with(|first: char| first.is_alphanumeric() || first == '_')
}

/// Words, and every other character alone.
fn pieces(mut text: &str) -> Vec<&str> {
    std::iter::from_fn(|| {
        let word = text.find(|next: char| !next.is_alphanumeric() && next != '_').unwrap_or(text.len());
        let piece;
        (piece, text) = text.split_at(word.max(text.chars().next()?.len_utf8()));
        Some(piece)
    })
    .collect()
}

pub fn mutate(text: &str, random: &mut Rng) -> String {
    let by_line = random.u8(..4) == 0;
    let mut parts = if by_line { text.split_inclusive('\n').collect() } else { pieces(text) };
    let wordy: Vec<_> = (0..parts.len()).filter(|&at| by_line || is_word(parts[at])).collect();
    let (Some(&first), Some(&second)) = (random.choice(&wordy), random.choice(&wordy)) else { return text.to_owned() };
    let (anywhere, intruder) = (random.usize(..parts.len()), INTRUDERS[random.usize(..INTRUDERS.len())]);
    let (old, new) = (parts[first], parts[second]);
    match random.u8(..12) {
        0 => drop(parts.remove(anywhere)),
        1 => drop(parts.remove(first)),
        2 => parts.insert(anywhere, intruder),
        3 => parts.insert(first + 1, intruder),
        4 => parts[first] = intruder,
        5 => parts.insert(first, new),
        6 => parts.swap(first, second),
        7 if random.bool() => parts.truncate(anywhere),
        7 | 8 => parts.iter_mut().filter(|part| **part == old).for_each(|part| *part = new),
        _ => parts[first] = new,
    }
    parts.concat()
}

#[test]
fn a_damaged_model_never_upsets_the_compiler() {
    let corpus = [&CORPUS[..], &[include_str!("models/external.actor")]].concat();
    let (mut accepted, mut codes) = (0, std::collections::BTreeSet::new());
    for seed in 0..crate::random::rounds(1200) {
        let mut random = Rng::with_seed(seed);
        let original = corpus[random.usize(..corpus.len())].to_owned();
        let text = (0..random.u8(1..4)).fold(original, |text, _| mutate(&text, &mut random));
        let outcome = std::panic::catch_unwind(|| {
            let compiled = compile(&text);
            for diagnostic in &compiled.diagnostics {
                let span = diagnostic.location.span();
                assert!(span.is_some_and(|span| compiled.sources[span.file].text.get(span.range()).is_some()));
                assert!(!diagnostic.message.contains('\n'));
                assert!(diagnostic.render(&compiled.sources, false).contains("model.actor:"));
            }
            let generated = compiled.to_tokens("::ensue".parse().unwrap()).is_some();
            (generated, compiled.diagnostics.iter().map(|diagnostic| diagnostic.code).collect::<Vec<_>>())
        });
        let (generated, found) = outcome.unwrap_or_else(|_| panic!("seed {seed}:\n{text}"));
        accepted += u32::from(generated);
        codes.extend(found);
    }
    assert!(accepted > 50 && codes.len() > 15, "the damage is too uniform: {accepted} accepted, {codes:?}");
}
