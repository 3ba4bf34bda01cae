//! Search: its conditions, and how its indexes keep up.

use ensue::search::Query;
use ensue::stores::MemoryStore;
use ensue::{Decimal, ErrorKind, Runtime};
use futures_util::future::try_join_all;
use serde_json::json;

use self::shelf::book::Book;
use crate::fleet::crew::{Crew, Enlist};
use crate::lab::counter::{Add, Counter};
use crate::support::*;

ensue::actors!("shelf.actor");

/// The same actor before `price` became searchable.
mod earlier {
    ensue::actors!("shelf-earlier.actor");
}

async fn stocked(place: &Place) -> Runtime {
    let runtime = place.start(|builder| builder.actor::<Book>()).await;
    let books = [
        (
            "a",
            json!({"title": "Zebra", "price": "10.50", "tags": ["new", "sale"], "rare": true, "format": "cloth",
            "authors": [{"name": "Ada", "born": "1815-12-10"}, {"name": "Bo"}], "shelf": 3}),
        ),
        (
            "b",
            json!({"title": "apple\u{0}pie", "price": 10.5, "tags": ["sale"], "authors": [{"name": "Bo"}], "shelf": -1}),
        ),
        ("c", json!({"title": "", "price": "0", "shelf": 0})),
        ("d", json!({"title": "Éclair", "price": "10.500000000000000000000000001"})),
    ];
    for (id, book) in books {
        assert!(runtime.handle(id, "book.stock", &book.to_string()).await.unwrap().results()[0].is_accepted());
    }
    runtime
}

async fn json_criteria_follow_the_rules(place: Place) {
    let runtime = stocked(&place).await;
    let cases = [
        ("{}", "abcd"),
        (r#"{"price": 10.5}"#, "ab"),
        (r#"{"price": {"gt": 10.50}}"#, "d"),
        (r#"{"price": 10.500000000000000000000000001}"#, "d"),
        (r#"{"price": {"gte": 0, "lt": "10.5"}}"#, "c"),
        (r#"{"price": [0, 11]}"#, "abd"),
        (r#"{"price": [11, 0]}"#, ""),
        (r#"{"title": ""}"#, "c"),
        (r#"{"title": "apple\u0000pie"}"#, "b"),
        (r#"{"title": {"gt": "Zebra"}}"#, "bd"),
        (r#"{"title": {"match": "(?i)^\\p{L}cl|PIE$"}}"#, "bd"),
        (r#"{"title": "' OR 1=1 --"}"#, ""),
        (r#"{"rare": false}"#, "bcd"),
        (r#"{"format": "cloth"}"#, "a"),
        (r#"{"shelf": 0}"#, "c"),
        (r#"{"shelf": {"lte": 0}}"#, "bc"),
        (r#"{"shelf": null}"#, "d"),
        (r#"{"shelf": {"not": null}}"#, "abc"),
        (r#"{"shelf": {"not": [0, 3]}}"#, "bd"),
        (r#"{"shelf": {"in": [3, null]}}"#, "ad"),
        (r#"{"shelf": {"in": []}}"#, ""),
        (r#"{"tags": {"contains": "sale"}, "rare": false}"#, "b"),
        (r#"{"tags": {"not": ["new"]}}"#, "bcd"),
        (r#"{"tags": null}"#, "cd"),
        (r#"{"authors.name": "Bo"}"#, "ab"),
        (r#"{"authors.name": {"gt": "B", "lt": "Ae"}}"#, "a"),
        (r#"{"authors.born": {"lt": "1900-01-01"}}"#, "a"),
    ];
    for (criteria, expected) in cases {
        assert_eq!(runtime.find_json("book", criteria).await.unwrap().concat(), expected, "{criteria}");
    }
}

async fn typed_queries_order_page_and_count(place: Place) {
    let runtime = stocked(&place).await;
    let price: Decimal = "10.5".parse().unwrap();
    let cases = [
        (Book::PRICE.eq(price).and(Book::RARE.eq(true)), "a"),
        (Book::PRICE.gte(price).and(Book::PRICE.lte(price)), "ab"),
        (Book::SHELF.between(-1, 3), "c"),
        (Book::SHELF.gt(-1).and(Book::SHELF.lt(9)), "ac"),
        (Book::SHELF.is_missing(), "d"),
        (Book::SHELF.is_present().and(Book::SHELF.not_in([0])), "ab"),
        (Book::TITLE.is_in(["", "Zebra"]), "ac"),
        (Book::TAGS.contains("new"), "a"),
        (Book::AUTHORS_NAME.matches("^A"), "a"),
    ];
    for (query, expected) in cases {
        assert_eq!(runtime.find(query.clone()).await.unwrap().concat(), expected, "{query:?}");
    }
    let all = || runtime.find(Query::<Book>::all());
    assert_eq!(all().order_by(Book::SHELF).await.unwrap().concat(), "dbca");
    assert_eq!(all().order_by(Book::TITLE).await.unwrap().concat(), "cabd");
    assert_eq!(all().order_by_descending(Book::PRICE).offset(1).limit(2).await.unwrap().concat(), "ab");
    assert_eq!(all().offset(u64::MAX).limit(u64::MAX).await.unwrap().concat(), "");
    assert_eq!(all().limit(1).count().await.unwrap(), 4);
    assert_eq!(all().limit(1).states().await.unwrap()[0].state.title, "Zebra");
}

async fn ten_kilobytes_of_random_text_are_found_again(place: Place) {
    let (runtime, mut random) = (stocked(&place).await, fastrand::Rng::with_seed(4));
    let stem: String = (0..10_000).map(|_| random.alphanumeric()).collect();
    for id in ["x", "y"] {
        let book = json!({"title": format!("{stem}{id}"), "price": 1}).to_string();
        assert!(runtime.handle(id, "book.stock", &book).await.is_ok());
    }
    assert_eq!(runtime.find(Book::TITLE.eq(format!("{stem}y"))).await.unwrap(), ["y"]);
}

async fn commits_write_the_index_and_find_writes_nothing(place: Place) {
    let (runtime, probe) = place.probed(|builder| builder).await;
    probe.index_updates();
    add(&runtime, "a", 5).await;
    add(&runtime, "a", 1).await;
    assert!(runtime.find(Counter::TOTAL.eq(5)).await.unwrap().is_empty());
    assert_eq!(runtime.find(Counter::TOTAL.eq(6)).await.unwrap(), ["a"]);
    assert_eq!((probe.index_updates(), probe.events_read()), (0, 0));
}

async fn a_new_searchable_field_backfills_and_an_old_writer_is_caught_up_with(place: Place) {
    let old = place.start(|builder| builder.actor::<earlier::shelf::book::Book>()).await;
    let stock = async |runtime: &Runtime, id: &str| {
        assert!(runtime.handle(id, "book.stock", r#"{"title": "t", "price": 7}"#).await.is_ok());
    };
    stock(&old, "a").await;
    let (new, probe) = place.probed(|builder| builder.actor::<Book>()).await;
    stock(&new, "b").await;
    assert_eq!(new.find(Book::PRICE.eq(7)).await.unwrap(), ["a", "b"]);
    stock(&old, "c").await;
    assert_eq!(new.find(Book::PRICE.eq(7)).await.unwrap(), ["a", "b", "c"]);

    probe.index_updates();
    stock(&new, "d").await;
    assert_eq!((new.find(Book::PRICE.eq(7)).count().await.unwrap(), probe.index_updates()), (4, 0));
    assert_eq!(old.find_json("book", r#"{"title": "t"}"#).count().await.unwrap(), 4);
}

async fn an_index_outside_the_store_catches_up_after_a_crash(place: Place) {
    let outside = MemoryStore::default();
    let runtime = place.start(|builder| builder.search_index(outside.clone())).await;
    add(&runtime, "first", 1).await;
    assert_eq!(runtime.find(Counter::TOTAL.eq(1)).await.unwrap(), ["first"]);
    let adds = (0..2_500).map(|n| runtime.send(format!("c{}", n % 50), Add { amount: 1 }).into_future());
    try_join_all(adds).await.unwrap();
    drop(runtime);

    for index in [outside, MemoryStore::default()] {
        let restarted = place.start(|builder| builder.search_index(index)).await;
        assert_eq!(restarted.find(Counter::TOTAL.eq(50)).count().await.unwrap(), 50);
    }
    assert_eq!(place.runtime().await.find(Counter::TOTAL.eq(50)).count().await.unwrap(), 50);
}

async fn an_aggregating_actor_is_found_by_what_its_sources_did(place: Place) {
    let (runtime, other) = (place.runtime().await, place.runtime().await);
    accepted(runtime.send("c", Enlist { tag: "u".into() }).await);
    assert_eq!(runtime.find(Crew::LEVEL.eq(0)).await.unwrap(), ["c"]);
    bump(&other, "u", 5).await;
    assert_eq!(runtime.find(Crew::LEVEL.eq(5).and(Crew::MEMBERS.contains("u"))).await.unwrap(), ["c"]);
}

#[tokio::test]
async fn bad_criteria_name_their_cause() {
    let runtime = lab().actor::<Book>().start().await.unwrap();
    let cases = [
        (r#"{"prize": 1}"#, "`prize` is not a searchable field of `book`; did you mean `price`?"),
        (r#"{"price": {"gtr": 1}}"#, "unknown operator `gtr`; did you mean `gt`?"),
        (r#"{"price": {}}"#, "no operator"),
        (r#"{"price": "cheap"}"#, "on `price`: expected a decimal"),
        (r#"{"shelf": {"gt": 1.5}}"#, "a whole number"),
        (r#"{"shelf": [1, 2, 3]}"#, "takes two bounds"),
        (r#"{"shelf": {"in": 1}}"#, "`in` takes an array"),
        (r#"{"shelf": {"match": "1"}}"#, "`match` needs text"),
        (r#"{"title": {"match": "("}}"#, "not a valid regular expression: unclosed group"),
        (r#"{"title": {"match": "(a{1000}){1000}"}}"#, "size limit"),
        (r#"{"title": {"contains": "x"}}"#, "use `match`"),
        (r#"{"format": "clth"}"#, "did you mean `cloth`?"),
        (r#"{"rare": {"gt": false}}"#, "no order"),
        ("[]", "expected an object"),
    ];
    for (criteria, cause) in cases {
        assert_fails(runtime.find_json("book", criteria).await, ErrorKind::InvalidQuery, cause);
    }
    assert_fails(runtime.find(Book::TITLE.matches("[")).await, ErrorKind::InvalidQuery, "on `title`");
    let by_tags = runtime.find_json("book", "{}").order_by_named("tags", false);
    assert_fails(by_tags.await, ErrorKind::InvalidQuery, "many values");
    let too_many = (0..33).fold(Query::all(), |query, shelf| query.and(Book::SHELF.eq(shelf)));
    assert_fails(runtime.find(too_many).await, ErrorKind::TooLarge, "32 conditions");
}

in_every_place!(
    json_criteria_follow_the_rules,
    typed_queries_order_page_and_count,
    ten_kilobytes_of_random_text_are_found_again,
    commits_write_the_index_and_find_writes_nothing,
    a_new_searchable_field_backfills_and_an_old_writer_is_caught_up_with,
    an_index_outside_the_store_catches_up_after_a_crash,
    an_aggregating_actor_is_found_by_what_its_sources_did,
);
