//! Compares what a search finds with the result of testing [`Condition::holds`] on every id.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use fastrand::Rng;
use regex::Regex;

use super::indexes::{Index, apply, condition, entry, exists, search, state, update};
use super::{AWKWARD, random_text};
use crate::Decimal;
use crate::adapter::{Condition, EXISTS, Entry, Order, Search, Test};
use crate::model::{Key, Searchable};

/// The field `list` may have several keys for one id, so no search sorts by it.
const FIELDS: [&str; 3] = ["a", "b.c", "list"];

/// An index, with a copy of the keys that it was given, from which the expected results are worked out.
struct Fixture {
    index: Index,
    ids: BTreeMap<Arc<str>, BTreeMap<Arc<str>, Vec<Key>>>,
}

impl Fixture {
    async fn new(index: Index, entries: Vec<Entry>) -> Self {
        let mut ids = BTreeMap::<_, BTreeMap<_, _>>::new();
        for Entry { id, field, keys } in entries.clone() {
            ids.entry(id).or_default().insert(field, keys);
        }
        apply(&*index, update(None, state(1), entries)).await;
        Self { index, ids }
    }

    /// Gives each id one key in the field `a`.
    async fn with_keys(index: Index, keys: impl IntoIterator<Item = (String, Key)>) -> Self {
        Self::new(index, keys.into_iter().flat_map(|(id, key)| [exists(&id), entry(&id, "a", vec![key])]).collect())
            .await
    }

    /// Asserts that `search` and `count` return what is expected, and returns how many ids were found.
    async fn check(&self, search: &Search) -> usize {
        let keys = |id: &str, field: &str| self.ids[id].get(field).map_or(&[][..], Vec::as_slice);
        let mut ids: Vec<&str> = self.ids.keys().map(|id| &**id).collect();
        ids.retain(|id| !keys(id, EXISTS).is_empty() && search.conditions.iter().all(|c| c.holds(keys(id, &c.field))));
        match &search.order {
            Some(Order { field, descending: true }) => ids.sort_by_key(|id| std::cmp::Reverse(keys(id, field))),
            Some(Order { field, descending: false }) => ids.sort_by_key(|id| keys(id, field)),
            None => {}
        }
        let page = ids.iter().skip(search.offset as usize).take(search.limit.unwrap_or(u64::MAX) as usize);
        let page: Vec<_> = page.map(ToString::to_string).collect();
        let found = page.len();
        assert_eq!(self.index.search(search).await.unwrap(), (Some(state(1)), page), "{search:?}");
        assert_eq!(self.index.count(search).await.unwrap(), (Some(state(1)), ids.len() as u64), "{search:?}");
        found
    }

    /// Sorts by the field `a` both ways, and compares it in every way with each key.
    async fn check_comparisons(&self, keys: &[Key]) {
        for (descending, limit) in [(false, None), (true, None), (false, Some(1000)), (true, Some(1000))] {
            self.check(&Search { order: Some(Order { field: "a".into(), descending }), limit, ..search(vec![]) }).await;
        }
        for key in keys {
            let sides = [Included(key.clone()), Excluded(key.clone())].into_iter();
            let ranges =
                sides.flat_map(|side| [Test::Between(side.clone(), Unbounded), Test::Between(Unbounded, side)]);
            for test in ranges.chain([Test::OneOf(vec![key.clone()])]) {
                self.check(&search(vec![condition("a", test)])).await;
            }
        }
    }
}

fn random_entries(random: &mut Rng, ids: usize, keys: &[Key]) -> Vec<Entry> {
    let mut entries = Vec::new();
    for n in 0..ids {
        let id = format!("{}{n}", AWKWARD[n % AWKWARD.len()]);
        if random.u8(..10) > 0 {
            entries.push(exists(&id));
        }
        for (field, most) in FIELDS.into_iter().zip([1, 1, 3]) {
            let count = if random.u8(..8) == 0 { 0 } else { random.usize(1..=most) };
            if count > 0 || random.bool() {
                entries.push(entry(&id, field, random.choose_multiple(keys.iter().cloned(), count)));
            }
        }
    }
    entries
}

fn random_condition(random: &mut Rng, keys: &[Key]) -> Condition {
    let field = if random.u8(..20) == 0 { "absent" } else { random.choice(FIELDS).unwrap() };
    let mut bound = || -> Bound<Key> {
        let key = random.choice(keys).unwrap().clone();
        random.choice([Included(key.clone()), Excluded(key), Unbounded]).unwrap()
    };
    let between = Test::Between(bound(), bound());
    let test = match random.u8(..5) {
        0 => {
            let pattern = random.choice(["", "^$", "^a", "(?i)^A", r"\x00", r"^\p{Ll}\b", "[17]$", r"^.{300,}z$"]);
            return condition(field, Test::Matches(Regex::new(pattern.unwrap()).unwrap()));
        }
        1 | 2 => between,
        _ => Test::OneOf((0..random.usize(..6)).map(|_| random.choice(keys).unwrap().clone()).collect()),
    };
    Condition { or_missing: random.u8(..4) == 0, negated: random.u8(..4) == 0, ..condition(field, test) }
}

async fn check_random(index: Index, ids: usize, keys: &[Key], searches: usize) {
    let mut random = Rng::with_seed(ids as u64);
    let fixture = Fixture::new(index, random_entries(&mut random, ids, keys)).await;
    let mut nonempty = 0;
    for _ in 0..searches {
        let conditions = (0..random.usize(..4)).map(|_| random_condition(&mut random, keys)).collect();
        let order = Order { field: FIELDS[random.usize(..2)].into(), descending: random.bool() };
        let search = Search {
            order: (random.u8(..3) > 0).then_some(order),
            offset: random.choice([0, 0, 0, 1, 5, ids as u64 / 2]).unwrap(),
            limit: random.choice([None, None, Some(0), Some(1), Some(7), Some(20), Some(ids as u64 / 2)]).unwrap(),
            ..search(conditions)
        };
        nonempty += usize::from(fixture.check(&search).await > 0);
    }
    assert!(nonempty > searches / 4, "too few searches found anything to prove much");
}

pub async fn random_searches_agree_with_their_definition(index: Index, _: Index) {
    let long = "a".repeat(400);
    let texts = ["", "\0", "a", "a\0", "a\0b", "ab", "A", "é", "%", &long, &format!("{long}z"), &format!("{long}y")];
    let mut keys = Vec::from(texts.map(Key::text));
    keys.extend([vec![0xff], vec![b'a', 0xff], vec![0xff; 300]].map(Key::from_bytes));
    check_random(index, 80, &keys, 500).await;
}

/// An adapter may switch to another query plan when many ids pass a condition.
pub async fn searches_of_a_large_index_agree_too(index: Index, _: Index) {
    check_random(index, 8000, &(0..20).map(|n| Key::text(&format!("a{n}"))).collect::<Vec<_>>(), 50).await;
}

pub async fn ids_and_keys_sort_by_bytes(index: Index, _: Index) {
    let longest = random_text(1, 512);
    let texts = AWKWARD.into_iter().chain(["a", "B", "b", "a-2", "a1", "A_1", "z", "10", "9", "\u{ffff}", &longest]);
    let keys: Vec<_> = texts.clone().map(Key::text).collect();
    let fixture = Fixture::with_keys(index, texts.map(String::from).zip(keys.iter().rev().cloned())).await;
    fixture.check(&search(vec![])).await;
    fixture.check_comparisons(&keys).await;
}

pub async fn long_keys_are_told_apart(index: Index, _: Index) {
    let text = random_text(1, 10_000);
    let lengths = [127, 128, 255, 256, 257, 512, 1024, 2048, 2705, 10_000];
    let texts = lengths.into_iter().flat_map(|length| ["", "\0", "~"].map(|end| format!("{}{end}", &text[..length])));
    let keys: Vec<_> = texts.map(|text| Key::text(&text)).collect();
    let fixture = Fixture::with_keys(index, (1..).map(|seed| random_text(seed, 512)).zip(keys.clone())).await;
    fixture.check_comparisons(&keys).await;
    let ending = Regex::new(&format!("{}~$", &text[9990..])).unwrap();
    assert_eq!(fixture.check(&search(vec![condition("a", Test::Matches(ending))])).await, 1);
}

pub async fn numbers_compare_exactly(index: Index, _: Index) {
    let decimals = ["-0.1", "0.1", "0.1000000000000000000000000001", "9", "10.00"];
    let mut keys = Vec::from(decimals.map(|text| text.parse::<Decimal>().unwrap().key()));
    keys.extend([i128::MIN, -1, 0, 1 << 53, (1 << 53) + 1, u64::MAX.into(), i128::MAX].map(|number| number.key()));
    let fixture = Fixture::with_keys(index, (0..).map(|n| format!("N-{n}")).zip(keys.clone())).await;
    fixture.check_comparisons(&keys).await;
}

pub async fn a_search_may_be_as_large_as_the_limits(index: Index, _: Index) {
    let fixture = Fixture::with_keys(index, (0..50u32).map(|n| (n.to_string(), (n * 1001).key()))).await;
    let many = condition("a", Test::OneOf((0..40_000u32).map(|n| (n * 2).key()).collect()));
    assert_eq!(fixture.check(&search(vec![many.clone()])).await, 25);
    assert_eq!(fixture.check(&search(vec![Condition { negated: true, ..many }])).await, 25);

    let above = (0..32u32).map(|n| condition("a", Test::Between(Excluded((n * 1001).key()), Unbounded)));
    let most = i64::MAX.unsigned_abs();
    for order in [None, Some(Order { field: "a".into(), descending: true })] {
        let page = Search { order, offset: 1, limit: Some(most), ..search(above.clone().collect()) };
        assert_eq!(fixture.check(&page).await, 17);
        assert_eq!(fixture.check(&Search { offset: most, conditions: vec![], ..page }).await, 0);
    }
}
