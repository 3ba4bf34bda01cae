//! Mistakes that compile to something, each beside the nearest model that is right.

use crate::compile;

#[track_caller]
fn assert_codes(cases: &[(&str, &str)], place: impl Fn(&str) -> String) {
    for (text, expected) in cases {
        let members = place(text);
        let compiled = compile(format!("namespace n\nactor a {{ identifiedBy id id: string\n{members}\n}}"));
        let codes: Vec<_> = compiled.diagnostics.iter().map(|diagnostic| diagnostic.code).collect();
        assert_eq!(codes.join(" "), *expected, "{text}");
    }
}

#[test]
fn comparisons_with_numbers_are_intervals() {
    const DEAD: &str = "unreachable_arm";
    let cases = [
        ("x > 0; x > 1000", DEAD),
        ("x > 1000; x > 0", ""),
        ("x == 1 && 2 == x", DEAD),
        ("x == 1 && self.n == 2", ""),
        ("1 > 2", DEAD),
        ("1 < 1.5", ""),
        ("x > 1 && x < 2", DEAD),
        ("d > 1 && d < 2", ""),
        ("d >= -1.50 && d <= -1.5", ""),
        ("d > -1.25 && d < -1.5", DEAD),
        ("x < 5; x == 5; x <= 5", DEAD),
        ("x < 5; x > 5; x >= 5", ""),
        ("x >= 9223372036854775807", ""),
        ("f >= 0; f > 1", DEAD),
        ("f <= -1; f >= -2", ""),
        ("f < 1; f >= 1; true", ""),
        ("o == 1 && o == 2", DEAD),
        ("o != 1 && o != 2", ""),
    ];
    assert_codes(&cases, |guards| {
        let arms = Vec::from_iter(guards.split("; ").map(|guard| format!("when {guard} => {{}}"))).join(" ");
        format!("n: int command c(x: int, d: decimal, f: float, o: int?) {{ {arms} }}")
    });
}

#[test]
fn a_state_is_reached_only_from_the_first() {
    let cases = [
        ("command c { when z => emit e } command d { when y => emit f }", "unreached_state unreached_state"),
        ("command c { when x => emit e } command d { when y => emit f }", ""),
        ("command c { when x => { emit e emit f } }", ""),
    ];
    assert_codes(&cases, |it| format!("states x, y, z {it} event e => self.state = y event f => self.state = z"));
    let looped = "states x, y, z command c { when x => { for i in [1, 2] { emit e } } }
        event e { when x => self.state = y  when y => self.state = z }";
    assert_codes(&[(looped, "")], str::to_owned);
}

#[test]
fn a_body_loses_nothing_silently() {
    let cases = [
        ("self.d = x / 2", "lost_fraction"),
        ("self.d += 100 * (x / 2)", "lost_fraction"),
        ("self.f = (x / 2).to_float()", "lost_fraction"),
        ("self.d = 7 / 2 + x.to_decimal() / 2", ""),
        ("let half = x / 2 self.d = half", ""),
        ("let l = self.l l.push(x)", "unread_change"),
        ("let l = self.l self.l = l if x > 0 { l[0] = 1 }", "unread_change"),
        ("let l = self.l l.push(x) self.l = l", ""),
        ("let n = 0 for i in self.l { self.d += n n += 1 }", ""),
        ("let m = {1: x, 2: x, 1: x}", "duplicate_name"),
        ("let m = {self.id: x, \"k\": x, \"k\": x}", "duplicate_name"),
        ("let m = {1: x, 10: x}", ""),
        ("let t: date = \"20260101T233000-0800\"", "invalid_literal"),
        ("let t: date = \"2026-01-01 23\"", "invalid_literal"),
        ("let t: date = \"2026-01-01\"", ""),
    ];
    assert_codes(&cases, |body| format!("d: decimal f: float l: [int] shared event e(x: int) {{ {body} }}"));
}

#[test]
fn a_revision_indented_under_an_event_is_a_warning() {
    let cases = [("\n    revision 2", "stray_revision"), ("\n  revision 2", ""), (" revision 2", "")];
    assert_codes(&cases, |revision| format!("  /// Docs.\n  shared event e(x: int){revision}"));
}
