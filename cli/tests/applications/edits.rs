//! Three releases of a model: the first, the deployed one, and a table of edits to that.
//!
//! To rename something is to put a `2` after its name.

/// Its events have names that the deployed release has left behind, and lack a field.
pub const FIRST: &str = r#"namespace club
actor member {
  identifiedBy name
  name: string
  command seed => emit earne(amoun: 3, tier: "gol", tags: ["b", "a", "b"], visit: Visit(room: "pool"))
  event earne(amoun: int, tier: string, tags: [string], visit: Visit)
}
record Visit { room: string }
"#;

pub const DEPLOYED: &str = r#"namespace club
enum Tier { basic, gold was gol }
record Visit { room: string }
record Count { times: int }
actor member {
  identifiedBy name
  searchableBy points
  name: string
  nick: string
  points: decimal
  level: Tier
  start: int = 1
  seen: int
  since: date
  label: string
  counts: {string: Count}
  command earn(sum: int, kind: Tier = basic, memo: string?) => SEED
  event earned(amount: int was amoun, tier: Tier, tags: [string], visit: Visit, rate: int = 1,
    note: string?, remark: string?) was earne {
    self.points += amount * rate
    self.seen = tags.length()
    self.counts["all"].times += 1
    for part in [2, 1] { self.label = part.to_string() }
  }
}
"#;

/// Added to the deployed release, and to the edited one, when an edit is to this text.
pub const QUOTA: &str = r#"actor quota {
  identifiedBy key
  key: string
  used: int
  command member.earn(sum: int, kind: Tier, memo: string?) => reject full(limit: 1)
  on member.earned => self.used += 1
}
"#;

/// The body of `earn`. It is left out of the edited release, so that an edit to the event needs no second one.
pub const SEED: &str =
    r#"emit earned(amount: sum, tier: gold, tags: ["b", "a", "b"], visit: Visit(room: "gym"), rate: 2)"#;

/// Each edit's replacements, written `old -> new` with ` | ` between them, and the kinds of finding that it gets.
pub const EDITS: &[(&str, &str)] = &[
    // Safe.
    ("seen: int -> seen: int extra: [int] command more => {} event later(x: int)", ""),
    ("rate: int = 1 -> rate: int = 1, added: int = 5, maybe: date?", ""),
    ("event earned -> retired event earned2 | was earne { -> was earne was earned {", ""),
    ("amount: int was amoun -> amount2: decimal was amoun was amount | += amount -> += amount2", ""),
    ("Visit -> Visit2 | room: string -> room2: string? was room | Tier -> Tier2", ""),
    ("sum: int -> sum: decimal, more: int = 0 | was gol -> was gol, silver", ""),
    // Stored data.
    ("namespace club -> namespace club2", "stored"),
    ("actor member -> actor member2", "stored callers"),
    ("identifiedBy name -> identifiedBy nick", "stored"),
    ("name: string -> name: int", "stored callers"),
    ("event earned -> event earned2", "stored"),
    ("was earne { -> {", "stored"),
    (" was amoun -> ", "stored"),
    (" was gol -> ", "stored"),
    ("gold was gol -> silver", "stored callers"),
    ("visit: Visit, -> ", "stored"),
    ("room: string -> place: string?", "stored"),
    ("room: string -> room: int", "stored"),
    ("rate: int = 1 -> rate: int", "stored"),
    ("rate: int = 1 -> rate: int = 1, added: int", "stored"),
    ("note: string? -> note: string", "stored"),
    ("note: string?, remark: string? -> note: string? was remark", "stored"),
    // Callers.
    ("command earn -> command earn2", "callers"),
    ("sum: int -> sum2: int was sum", "callers"),
    ("sum: int -> sum: int, added: int", "callers"),
    ("sum: int -> sum: string", "callers"),
    ("kind: Tier = basic -> kind: Tier", "callers"),
    (", memo: string? -> ", "callers"),
    ("gold was gol -> gold2 was gol was gold", "callers"),
    ("nick: string -> ", "callers"),
    ("searchableBy points -> ", "callers"),
    ("identifiedBy name -> identifiedBy name2 | name: string -> name2: string was name", "callers"),
    // Replayed state.
    ("points += -> points -=", "replay"),
    ("rate: int = 1 -> rate: int = 7", "replay"),
    ("start: int = 1 -> start: int = 2", "replay"),
    ("basic, gold was gol -> gold was gol, basic", "replay"),
    ("tags: [string] -> tags: {string}", "replay"),
    ("rate: int = 1 -> rate: int = 1, bonus: int | earne { -> earne revision 2 { self.points += bonus", "replay"),
    ("since: date -> since: string", "replay"),
    ("times: int -> times: int = 5", "replay"),
    ("[2, 1] -> {2, 1}", "replay"),
    // Between actors.
    ("on member.earned => self.used += 1 -> ", "replay"),
    ("used: int -> used: int friend: string aggregateFrom member by friend", "replay"),
    ("reject full(limit: 1) -> reject full(limit: 1, added: 2)", "stored"),
    ("reject full -> reject full2", "stored callers"),
];

/// The deployed model and the edited one.
pub fn releases(edit: &str) -> [String; 2] {
    let replacements = Vec::from_iter(edit.split(" | ").map(|replacement| replacement.split_once(" -> ").unwrap()));
    let base = if DEPLOYED.contains(replacements[0].0) { DEPLOYED.to_owned() } else { [DEPLOYED, QUOTA].concat() };
    let edited = replacements.iter().fold(base.clone(), |text, (old, new)| {
        assert!(text.contains(old), "`{old}` is not in the model");
        text.replace(old, new)
    });
    [base.replace("SEED", SEED), edited.replace("SEED", "{}")]
}
