//! Each file of `tests/diagnostics` gives the output that stands beside it. `ENSUE_BLESS=1` rewrites that output.

use std::fs;
use std::path::Path;

use ensue_dsl::Disk;

use crate::rendered;

#[test]
fn every_fixture_gives_its_expected_output() {
    let files = fs::read_dir("tests/diagnostics").unwrap().map(|entry| entry.unwrap().path());
    let fixtures: Vec<_> = files.filter(|path| path.extension().is_some_and(|it| it == "actor")).collect();
    assert!(!fixtures.is_empty());
    let differing: Vec<_> = fixtures.iter().filter(|fixture| !matches_expectation(fixture)).collect();
    assert!(differing.is_empty(), "the output differs for {differing:?}; if it is right, run with ENSUE_BLESS=1");
}

fn matches_expectation(fixture: &Path) -> bool {
    let actual = rendered(&ensue_dsl::compile(&[fixture], &Disk)).replace("tests/diagnostics/", "");
    assert!(!actual.is_empty(), "{fixture:?} has no mistake");
    let expectation = fixture.with_extension("stderr");
    if std::env::var_os("ENSUE_BLESS").is_some() {
        fs::write(&expectation, &actual).unwrap();
    }
    let same = fs::read_to_string(expectation).is_ok_and(|expected| expected.replace("\r\n", "\n") == actual);
    if !same {
        eprintln!("{actual}");
    }
    same
}

#[test]
fn a_suggestion_put_in_place_mends_the_model() {
    let mut text = String::from(
        "namespace shop
        actor cart {
          identifiedBy ownr
          states open, paid
          owner: String
          total: int
          comand pay(price: int) { when opne && total > 0 => emit payd(price) }
          event paid(amount: int) { self.state = payd }
        }",
    );
    let mut applied = 0;
    while let Some(first) = crate::compile(text.as_str()).diagnostics.into_iter().next() {
        text.replace_range(first.location.span().unwrap().range(), &first.suggestion.unwrap());
        applied += 1;
    }
    assert_eq!(applied, 8);
}
