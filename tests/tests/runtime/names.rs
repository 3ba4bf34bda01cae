//! Business ids, system ids and renames.

use ensue::search::Query;
use ensue::{ErrorKind, Outcome, Point};
use futures_util::future::try_join_all;

use crate::lab::counter::{Counter, Rename};
use crate::support::*;

async fn a_rename_moves_the_actor_and_frees_its_old_id(place: Place) {
    let clock = TestClock::new();
    let runtime = place.start(|builder| builder.clock(clock.reader())).await;
    let first = add(&runtime, "old", 5).await;
    let (system_id, before_rename) = (first.meta.system_id(), clock.shift(0));
    clock.shift(60);
    assert_eq!(total(&runtime, "new").await, 0);
    let renamed = accepted(runtime.send("old", Rename { name: "new".into() }).command_id("k").await);
    assert_eq!((renamed.meta.actor_id(), renamed.events[0].actor_id()), ("new", "old"));
    assert_eq!(add(&runtime, "new", 1).await.state.total, 6);
    assert_eq!(runtime.find(Query::<Counter>::all()).await.unwrap(), ["new"]);
    clock.shift(60);
    assert_ne!(add(&runtime, "old", 100).await.meta.system_id(), system_id);

    for runtime in [runtime, place.runtime().await] {
        assert_eq!((total(&runtime, "new").await, total(&runtime, "old").await), (6, 100));
        assert_eq!(runtime.system_id::<Counter>("new", None).await.unwrap(), system_id);
        assert_eq!(runtime.business_id(system_id.unwrap(), None).await.unwrap().unwrap(), "new");
        for then in [Point::from(first.events[0].id()), before_rename.into()] {
            assert_eq!(runtime.fetch::<Counter>("old").as_of(then.clone()).await.unwrap().state.total, 5);
            assert_eq!(runtime.system_id::<Counter>("old", Some(then.clone())).await.unwrap(), system_id);
            assert_eq!(runtime.system_id::<Counter>("new", Some(then.clone())).await.unwrap(), None);
            assert_eq!(runtime.business_id(system_id.unwrap(), Some(then)).await.unwrap().unwrap(), "old");
        }
        assert_eq!(runtime.fetch::<Counter>("old").as_of(renamed.events[0].id()).await.unwrap().state.total, 0);
        assert_eq!(collect(runtime.events().of_id::<Counter>("new").stream()).await.len(), 3);
        let again = accepted(runtime.send("old", Rename { name: "new".into() }).command_id("k").await);
        assert_eq!((again.repeat, again.state.name.as_str(), again.state.total), (true, "new", 5));
    }
}

async fn a_taken_or_bad_id_refuses_the_rename(place: Place) {
    let runtime = place.runtime().await;
    add(&runtime, "a", 1).await;
    add(&runtime, "b", 2).await;
    let taken = runtime.send("a", Rename { name: "b".into() }).await.unwrap();
    assert!(matches!(&taken, Outcome::IdTaken(id) if id == "b"), "{taken:?}");
    let by_name = to_json(&runtime.handle("a", "counter.rename", r#"{"name": "b"}"#).await.unwrap());
    assert_eq!(by_name["results"][0]["reason"]["code"], "id_taken");
    assert_eq!(by_name["results"][0]["state"]["name"], "a");
    assert_fails(runtime.send("a", Rename { name: String::new() }).await, ErrorKind::InvalidId, "renames to");
    assert_eq!((total(&runtime, "a").await, log(&runtime).await.len()), (1, 2));
}

async fn of_many_that_race_for_an_id_one_gets_it(place: Place) {
    let runtimes = [place.runtime().await, place.runtime().await];
    for n in 0..12 {
        add(&runtimes[n % 2], &format!("c{n}"), 1).await;
    }
    let renames = (0..12).map(|n| spawn(runtimes[n % 2].send(format!("c{n}"), Rename { name: "prize".into() })));
    assert_eq!(try_join_all(renames).await.unwrap().iter().filter(|outcome| outcome.is_accepted()).count(), 1);
    assert_eq!(runtimes[0].find(Query::<Counter>::all()).count().await.unwrap(), 12);
}

in_every_place!(
    a_rename_moves_the_actor_and_frees_its_old_id,
    a_taken_or_bad_id_refuses_the_rename,
    of_many_that_race_for_an_id_one_gets_it,
);
