//! Vector clocks, cursors, points in the past and ids. The input is one text, or two with a line feed between.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use ensue::{Causality, Cursor, EventId, Point, SystemId, VectorClock};
use ensue_sync::NodeId;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::assert_is_one_line;

pub fn seeds() -> Vec<String> {
    let texts = crate::lines(include_str!("../seeds/clocks.txt"));
    texts.windows(2).map(|pair| pair.join("\n")).collect()
}

pub fn check(input: &[u8]) -> bool {
    let input = String::from_utf8_lossy(input);
    let (first, second) = input.split_once('\n').unwrap_or((&input, ""));

    let clock = |text| read::<VectorClock>(text).or_else(|| serde_json::from_str(text).ok().inspect(reads_back));
    let clocks = clock(first).zip(clock(second)).inspect(|(a, b)| check_clocks(a, b));
    reads_back(&VectorClock::from_iter([(first, 1), (second, u64::MAX)]));

    let (cursor, event) = (read::<Cursor>(first), read::<EventId>(first));
    if let (Some(a), Some(b)) = (&cursor, read::<Cursor>(second)) {
        assert!(a.includes(a) && a.includes(&Cursor::default()));
        let is_same_form = first.contains('-') == second.contains('-');
        assert!(!is_same_form || (a.includes(&b) && b.includes(a)) == (*a == b));
    }
    assert!(event.is_none_or(|id| id.to_string().eq_ignore_ascii_case(first)), "two texts give one id");
    assert_eq!(read::<SystemId>(first).map(u128::from), event.map(u128::from));
    assert!(read::<NodeId>(first).is_none_or(|id| id.to_string() == first), "two texts give one id");

    let point = first.parse::<Point>().inspect_err(|error| assert_is_one_line(&error.to_string())).ok();
    let expected = event.map(Point::from).or(cursor.map(Point::from));
    assert!(point == expected || expected.is_none() && matches!(point, Some(Point::Time(_))));
    clocks.is_some() || point.is_some()
}

fn read<T>(text: &str) -> Option<T>
where
    T: FromStr<Err: Display> + Display + Debug + PartialEq + Serialize + DeserializeOwned,
{
    text.parse().inspect_err(|error: &T::Err| assert_is_one_line(&error.to_string())).ok().inspect(reads_back)
}

fn reads_back<T: FromStr + Display + Debug + PartialEq + Serialize + DeserializeOwned>(value: &T) {
    assert_eq!(value.to_string().parse().ok().as_ref(), Some(value));
    assert_eq!(&serde_json::from_str::<T>(&serde_json::to_string(value).unwrap()).unwrap(), value);
}

fn check_clocks(a: &VectorClock, b: &VectorClock) {
    let (mut merged, mut reversed) = (a.clone(), b.clone());
    merged.merge(b);
    reversed.merge(a);
    assert!(merged == reversed && merged >= *a && merged >= *b && merged.version() >= a.version());
    let expected = match (merged == *a, merged == *b) {
        (true, true) => Causality::Equal,
        (true, false) => Causality::After,
        (false, true) => Causality::Before,
        (false, false) => Causality::Concurrent,
    };
    assert_eq!(a.compare(b), expected);
}
