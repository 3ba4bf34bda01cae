//! The fingerprint changes with whatever decides the folded state, and with nothing else.

use ensue_dsl::fingerprint;
use ensue_dsl::model::ActorId;

use crate::compile_valid;

const MODEL: &str = "namespace shop
record Line { sku: string, count: int = 1 }
record Unused { note: string }
actor cart {
  identifiedBy owner
  searchableBy total
  eventThreshold 50
  states open, paid
  aggregateFrom stock by lines.sku
  owner: string
  total: int
  lines: [Line]
  invariant sane: self.total >= 0
  predicate small = self.total < 10
  predicate asked = self.total < 99
  command add(line: Line) { when asked => emit added(line) }
  event added(line: Line) {
    when small => { let more = line.count * 2 self.total += more }
    otherwise => self.state = paid
  }
  event cleared
  on stock.dropped(by) { self.total -= by }
}
actor stock { identifiedBy sku sku: string event dropped(by: int) event counted }";

fn of(text: &str) -> u64 {
    fingerprint::actor(&compile_valid(text).model, ActorId(0))
}

#[track_caller]
fn edited(from: &str, to: &str) -> u64 {
    assert!(MODEL.contains(from), "no `{from}` in the model");
    of(&MODEL.replace(from, to))
}

/// A change here retires every snapshot and index that users have stored.
#[test]
fn it_is_the_same_in_every_release() {
    assert_eq!(of(MODEL), 5_123_184_044_089_246_831);
}

#[test]
fn it_ignores_what_cannot_change_a_fold() {
    for (from, to) in [
        ("\n", "\n\n  // a comment\n  /// and a doc\n"),
        ("more", "extra"),
        ("line.count * 2", "((line.count) * 2)"),
        ("  total: int\n  lines: [Line]", "  lines: [Line]\n  total: int"),
        ("eventThreshold 50", "eventThreshold 5 snapshotOnRead"),
        ("eventThreshold 50", "merge replay disjoint merge"),
        ("self.total >= 0", "self.total >= 1"),
        ("self.total < 99", "self.total < 98"),
        ("when asked =>", "when !asked =>"),
        ("note: string", "note: int"),
        ("event counted", "event counted(by: int)"),
    ] {
        assert_eq!(edited(from, to), of(MODEL), "`{from}` to `{to}`");
    }
}

#[test]
fn it_follows_what_can() {
    let mut seen = std::collections::HashSet::from([of(MODEL)]);
    for (from, to) in [
        ("total: int", "total: int = 1"),
        ("total: int", "total: int was sum"),
        ("total: int", "total: int paid_at: date?"),
        ("count: int = 1", "count: int = 2"),
        ("open, paid", "paid, open"),
        ("searchableBy total", "searchableBy total, owner"),
        ("eventThreshold 50", "revision 2"),
        ("eventThreshold 50", "merge lastWriterWins"),
        ("eventThreshold 50", "merge extern"),
        ("eventThreshold 50", "disjoint setAside"),
        ("by lines.sku", "by owner"),
        ("by lines.sku", "by lines.sku withHistory"),
        ("self.total < 10", "self.total < 11"),
        ("* 2", "* 3"),
        ("+= more", "-= more"),
        ("when small", "also when small"),
        ("event cleared", "event cleared was emptied"),
        ("event cleared", "event cleared revision 2"),
        ("event cleared", "extern event cleared"),
        ("self.total -= by", "self.total += by"),
        ("dropped(by: int)", "dropped(by: int = 5)"),
    ] {
        assert!(seen.insert(edited(from, to)), "`{from}` to `{to}`");
    }
}
