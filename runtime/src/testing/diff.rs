//! Shows what was expected beside what happened.

/// Both texts as one, with `-` before the lines that were only expected and `+` before those that only happened.
pub(super) fn diff(expected: &str, actual: &str) -> String {
    let (expected, actual): (Vec<_>, Vec<_>) = (expected.lines().collect(), actual.lines().collect());
    let lines = diff::slice(&expected, &actual).into_iter().map(|line| match line {
        diff::Result::Left(line) => format!("- {line}\n"),
        diff::Result::Right(line) => format!("+ {line}\n"),
        diff::Result::Both(line, _) => format!("  {line}\n"),
    });
    ["(- expected, + actual)\n".to_owned()].into_iter().chain(lines).collect()
}
