//! Properties of the formatter, on every model in the repository and the manual, laid out again at random.

use std::fs;
use std::path::{Path, PathBuf};

use ensue_dsl::{FileId, Memory, Report, compile, fingerprint, syntax};
use ensue_test_servers::repository;

const GAPS: [&str; 12] = [
    " ",
    " ",
    " ",
    "\t",
    "\n",
    "\r\n",
    "\n\n\n   ",
    " // é#\n",
    " /* # */ ",
    "\n// #\n\n",
    "\n/* #\n  more */",
    "\n  /// #\n",
];

/// Each model, and each `actor` sample of a page.
fn samples(folder: &Path, found: &mut Vec<(PathBuf, String)>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_str().unwrap();
        if path.is_dir() && !name.starts_with('.') && !["target", "node_modules"].contains(&name) {
            samples(&path, found);
        } else if name.ends_with(".actor") {
            found.extend(fs::read_to_string(&path).ok().map(|text| (path, text)));
        } else if name.ends_with(".md") {
            let page = fs::read_to_string(&path).unwrap();
            let fenced = page.split("```actor\n").skip(1).map(|rest| rest.split("```").next().unwrap().to_owned());
            found.extend(fenced.map(|text| (path.clone(), text)));
        }
    }
}

fn format(text: &str) -> Result<String, Vec<&'static str>> {
    let mut report = Report::default();
    syntax::format(FileId(0), text, &mut report).ok_or_else(|| report.finish().iter().map(|error| error.code).collect())
}

fn comments(text: &str) -> Vec<&str> {
    syntax::parse(FileId(0), text, &mut Report::default()).comments.iter().map(|span| &text[span.range()]).collect()
}

/// Each actor's fingerprint and documentation, and what the checks say.
fn meaning(text: &str) -> Vec<String> {
    let compiled = compile(&["model.actor"], &Memory::default().with("model.actor", text));
    let model = &compiled.model;
    let actors = model.actor_ids().map(|id| {
        let messages = model[id].commands.iter().chain(&model[id].events);
        let fields = model[id].fields.iter().chain(messages.clone().flat_map(|message| &message.fields));
        let docs = Vec::from_iter(messages.map(|message| &message.doc).chain(fields.map(|field| &field.doc)));
        format!("{} {} {docs:?}", fingerprint::actor(model, id), model[id].doc)
    });
    actors.chain(compiled.diagnostics.iter().map(|diagnostic| diagnostic.code.to_owned())).collect()
}

/// Puts random white space and comments at one in `rarity` of the places between tokens.
fn disturb(text: &str, rarity: usize, random: &mut fastrand::Rng) -> String {
    let spans = syntax::parse(FileId(0), text, &mut Report::default()).comments;
    let (mut result, mut quoted, mut previous) = (String::new(), false, ' ');
    for (at, letter) in text.char_indices() {
        let commented = spans.iter().any(|span| (span.start..=span.end).contains(&at));
        let between = " \n()[]{}".contains(letter) || "([{,".contains(previous);
        if between && !quoted && !commented && random.usize(..rarity) == 0 {
            result += &GAPS[random.usize(..GAPS.len())].replace('#', &at.to_string());
        }
        quoted ^= letter == '"' && previous != '\\' && !commented;
        result.push(letter);
        previous = if previous == '\\' { 'x' } else { letter };
    }
    result
}

#[test]
fn formatting_is_idempotent_and_keeps_the_fingerprint_and_every_comment() {
    let mut found = Vec::new();
    samples(repository(), &mut found);
    found.sort();
    found.retain(|(_, text)| !format(text).is_err_and(|codes| codes != ["format"]));
    assert!(found.len() > 30, "only {} samples parse", found.len());

    let mut random = fastrand::Rng::with_seed(9);
    for (path, original) in &found {
        for rarity in [usize::MAX, 1, 3, 10, 40] {
            let text = disturb(original, rarity, &mut random);
            let once = format(&text);
            assert!(once.is_ok(), "{}: {once:?}\n{text}", path.display());
            let once = once.unwrap();
            let twice = format(&once).unwrap();
            let differing = once.lines().zip(twice.lines()).find(|(first, second)| first != second);
            assert!(once == twice, "{}: {differing:?} in\n{once}", path.display());
            assert_eq!(comments(&once), comments(&text), "{}", path.display());
            assert_eq!(meaning(&once), meaning(&text), "{}:\n{text}", path.display());
        }
    }
}
