//! Lists, sets, maps and optionals.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use super::arithmetic::Add;
use super::locate;
use crate::base::Fault;

/// A list or a set.
pub trait Items: FromIterator<Self::Item> + Extend<Self::Item> + IntoIterator<Item: Clone> {
    fn items(&self) -> impl DoubleEndedIterator<Item = &Self::Item>;
}

impl<T: Clone> Items for Vec<T> {
    fn items(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.iter()
    }
}

impl<T: Clone + Ord> Items for BTreeSet<T> {
    fn items(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.iter()
    }
}

/// A value that has a length and may contain a `Part`, such as a list and its items.
pub trait Container: Default {
    type Part;

    fn size(&self) -> usize;
    fn holds(&self, part: &Self::Part) -> bool;
    fn discard(&mut self, part: &Self::Part);
}

macro_rules! container {
    ($(
        [$($generic:tt)*] $type:ty, $part:ty: |$this:ident, $value:ident| $size:expr, $holds:expr, $discard:expr;
    )+) => {$(
        impl<$($generic)*> Container for $type {
            type Part = $part;

            fn size(&self) -> usize {
                let $this = self;
                $size
            }

            fn holds(&self, $value: &$part) -> bool {
                let $this = self;
                $holds
            }

            fn discard(&mut self, $value: &$part) {
                let $this = self;
                $discard;
            }
        }
    )+};
}

container! {
    [] String, String: |text, part| text.chars().count(), text.contains(part), *text = text.replacen(part, "", 1);
    [T: PartialEq] Vec<T>, T: |list, item| list.len(), list.contains(item),
        list.iter().position(|it| it == item).map(|at| list.remove(at));
    [T: Ord] BTreeSet<T>, T: |set, item| set.len(), set.contains(item), set.remove(item);
    [K: Ord, V] BTreeMap<K, V>, K: |map, key| map.len(), map.contains_key(key), map.remove(key);
}

pub fn length(container: &impl Container) -> i64 {
    container.size().try_into().unwrap_or(i64::MAX)
}

pub fn is_empty(container: &impl Container) -> bool {
    container.size() == 0
}

pub fn contains<C: Container>(container: &C, part: &C::Part) -> bool {
    container.holds(part)
}

pub fn remove<C: Container>(container: &mut C, part: C::Part) {
    container.discard(&part);
}

pub fn clear(container: &mut impl Container) {
    *container = Default::default();
}

pub fn push<T>(list: &mut Vec<T>, item: T) {
    list.push(item);
}

pub fn insert<T: Ord>(set: &mut BTreeSet<T>, item: T) {
    set.insert(item);
}

pub fn extend<C: Items>(collection: &mut C, more: C) {
    collection.extend(more);
}

pub fn first<C: Items>(collection: &C) -> Option<C::Item> {
    collection.items().next().cloned()
}

pub fn last<C: Items>(collection: &C) -> Option<C::Item> {
    collection.items().next_back().cloned()
}

/// The items that pass a test. It is lazy, so that `any` and `find` stop at the first.
fn passing<C: Items>(
    collection: &C,
    mut test: impl FnMut(&C::Item) -> Result<bool, Fault>,
) -> impl Iterator<Item = Result<&C::Item, Fault>> {
    collection.items().filter_map(move |item| test(item).map(|passes| passes.then_some(item)).transpose())
}

pub fn any<C: Items>(collection: &C, test: impl FnMut(&C::Item) -> Result<bool, Fault>) -> Result<bool, Fault> {
    Ok(passing(collection, test).next().transpose()?.is_some())
}

pub fn all<C: Items>(collection: &C, mut test: impl FnMut(&C::Item) -> Result<bool, Fault>) -> Result<bool, Fault> {
    Ok(!any(collection, |item| Ok(!test(item)?))?)
}

pub fn count<C: Items>(collection: &C, test: impl FnMut(&C::Item) -> Result<bool, Fault>) -> Result<i64, Fault> {
    passing(collection, test).map(|item| item.map(|_| 1)).sum()
}

pub fn find<C: Items>(
    collection: &C,
    test: impl FnMut(&C::Item) -> Result<bool, Fault>,
) -> Result<Option<C::Item>, Fault> {
    Ok(passing(collection, test).next().transpose()?.cloned())
}

pub fn filter<C: Items>(collection: &C, test: impl FnMut(&C::Item) -> Result<bool, Fault>) -> Result<C, Fault> {
    passing(collection, test).map(|item| item.cloned()).collect()
}

/// Returns the items that fail the test. The caller assigns them back to the collection.
pub fn remove_where<C: Items>(
    collection: &C,
    mut test: impl FnMut(&C::Item) -> Result<bool, Fault>,
) -> Result<C, Fault> {
    filter(collection, |item| Ok(!test(item)?))
}

pub fn map<C: Items, U>(collection: &C, function: impl FnMut(&C::Item) -> Result<U, Fault>) -> Result<Vec<U>, Fault> {
    collection.items().map(function).collect()
}

pub fn sum<T: Default + Add<T, Output = T>>(collection: &impl Items<Item = T>, at: &str) -> Result<T, Fault> {
    locate(collection.items().try_fold(T::default(), |total, item| total.apply(item)), "sum", at)
}

/// Compares two items, with NaN last. JSON has no NaN, but a command sent from Rust can carry one.
fn order<T: PartialOrd>(a: &T, b: &T) -> Ordering {
    a.partial_cmp(b).unwrap_or_else(|| a.partial_cmp(a).is_none().cmp(&b.partial_cmp(b).is_none()))
}

pub fn least<C: Items<Item: PartialOrd>>(collection: &C) -> Option<C::Item> {
    collection.items().min_by(|a, b| order(*a, *b)).cloned()
}

pub fn greatest<C: Items<Item: PartialOrd>>(collection: &C) -> Option<C::Item> {
    collection.items().max_by(|a, b| order(*a, *b)).cloned()
}

pub fn sorted<C: Items<Item: PartialOrd>>(collection: &C) -> Vec<C::Item> {
    let mut list = to_list(collection);
    list.sort_by(order);
    list
}

pub fn to_list<C: Items>(collection: &C) -> Vec<C::Item> {
    collection.items().cloned().collect()
}

pub fn to_set<T: Clone + Ord>(list: &[T]) -> BTreeSet<T> {
    list.iter().cloned().collect()
}

pub fn keys<K: Clone + Ord, V>(map: &BTreeMap<K, V>) -> BTreeSet<K> {
    map.keys().cloned().collect()
}

pub fn values<K, V: Clone>(map: &BTreeMap<K, V>) -> Vec<V> {
    map.values().cloned().collect()
}

/// A list or a map, which `collection[key]` reads from.
pub trait Lookup {
    type Key;
    type Value: Clone;

    fn look_up(&self, key: &Self::Key) -> Option<&Self::Value>;
}

impl<T: Clone> Lookup for Vec<T> {
    type Key = i64;
    type Value = T;

    fn look_up(&self, index: &i64) -> Option<&T> {
        self.get(usize::try_from(*index).ok()?)
    }
}

impl<K: Ord, V: Clone> Lookup for BTreeMap<K, V> {
    type Key = K;
    type Value = V;

    fn look_up(&self, key: &K) -> Option<&V> {
        self.get(key)
    }
}

pub fn get<C: Lookup>(collection: &C, key: &C::Key) -> Option<C::Value> {
    collection.look_up(key).cloned()
}

/// An item of a list, to write to.
pub fn item<'a, T>(list: &'a mut [T], index: i64, at: &str) -> Result<&'a mut T, Fault> {
    let length = list.len();
    let found = usize::try_from(index).ok().and_then(|index| list.get_mut(index));
    found.ok_or_else(|| Fault::new(format!("no index {index} in a list of {length} at {at}")))
}

/// A map's value, to write to. A missing key is first given the value `zero()`.
pub fn entry<'a, K: Clone + Ord, V>(map: &'a mut BTreeMap<K, V>, key: &K, zero: impl FnOnce() -> V) -> &'a mut V {
    map.entry(key.clone()).or_insert_with(zero)
}

pub fn is_some<T>(value: &Option<T>) -> bool {
    value.is_some()
}

pub fn is_none<T>(value: &Option<T>) -> bool {
    value.is_none()
}

pub fn flatten<T: Clone>(value: &Option<Option<T>>) -> Option<T> {
    value.clone().flatten()
}
