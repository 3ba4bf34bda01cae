//! What a command stores and returns.

use ensue::{ErrorKind, Outcome, Uuid};
use serde_json::json;

use crate::lab::booking::{Booking, Hold};
use crate::lab::counter::{self, Add, AddEach, AddTwice, Added, Counter, Divide, Give, Rejection, Take, TopUp};
use crate::lab::waitlist::Waitlist;
use crate::support::*;

async fn an_accepted_command_returns_both_states_and_the_events_as_they_read_back(place: Place) {
    let runtime = place.runtime().await;
    add(&runtime, "c", 5).await;
    let sending = runtime.send("c", Add { amount: 2 }).correlation_id("order-1").metadata("us\0er", "ada\0");
    let done = accepted(sending.await);

    assert_eq!((done.original.total, done.state.total, done.repeat), (5, 7, false));
    assert_eq!(done.events, log(&place.runtime().await).await[1..]);
    let event = &done.events[0];
    assert_eq!(event.get::<Added>(), Some(Added { amount: 2 }));
    assert_eq!(event.event_of::<Counter>(), Some(counter::Event::Added(Added { amount: 2 })));
    assert_eq!(event.event_of::<Booking>(), None);
    let command_id = event.provenance().initiated_by_id;
    assert_eq!(
        to_json(event),
        json!({
            "id": event.id(), "type": "counter.added", "data": {"amount": 2},
            "_namespace": "lab", "_actorType": "counter", "_actorId": "c", "_systemId": done.meta.system_id(),
            "_sequence": 2, "_cursor": format!("2_{}", event.id()), "_partition": 0, "_partitionSequence": 2,
            "_revision": 1, "_createdOn": event.created_on(),
            "_createdBy": "counter", "_createdById": done.meta.system_id(), "_createdByVector": "", "_createdByVersion": 0,
            "_initiatedBy": "counter.add", "_initiatedById": command_id,
            "_correlationId": "order-1", "_causationId": command_id, "_metadata": {"us\0er": "ada\0"},
        })
    );
    assert_eq!(
        to_json(&place.runtime().await.fetch::<Counter>("c").await.unwrap().meta),
        json!({
            "_id": event.system_id(), "_vector": "", "_version": 0, "_ancestor": "",
            "_eventsApplied": 2, "_eventsLeftOut": 0, "_related": {},
            "_lastEventId": event.id(), "_lastEventAppliedOn": event.created_on(),
            "_lastCommandId": command_id, "_lastCommandHandledOn": event.created_on(),
        })
    );
}

async fn rejected_unhandled_and_empty_commands_store_nothing_not_even_an_id(place: Place) {
    let runtime = place.runtime().await;
    let rejected = runtime.send("c", Take { amount: 1 }).await.unwrap();
    assert!(matches!(rejected, Outcome::Rejected(Rejection::TooLittle { total: 0 })), "{rejected:?}");
    assert!(matches!(runtime.send("c", TopUp {}).await.unwrap(), Outcome::Unhandled));
    assert!(accepted(runtime.send("c", AddEach { amounts: vec![] }).await).events.is_empty());

    assert!(log(&runtime).await.is_empty());
    assert_eq!(runtime.system_id::<Counter>("c", None).await.unwrap(), None);
    let fetched = runtime.fetch::<Counter>("c").await.unwrap();
    assert_eq!((fetched.state.name.as_str(), fetched.meta.events_applied()), ("c", 0));
}

async fn each_arm_sees_the_one_before_and_one_rejection_rejects_all(place: Place) {
    let runtime = place.runtime().await;
    let rejected = runtime.send("c", AddTwice { amount: 3, most: 5 }).await.unwrap();
    assert!(matches!(rejected, Outcome::Rejected(Rejection::TooMuch)), "{rejected:?}");
    assert!(log(&runtime).await.is_empty());
    assert_eq!(accepted(runtime.send("c", AddTwice { amount: 3, most: 6 }).await).state.total, 6);
}

async fn the_events_of_a_command_share_an_id_that_no_other_has(place: Place) {
    let runtime = place.runtime().await;
    let several = accepted(runtime.send("c", AddEach { amounts: vec![1, 2, 3] }).await);
    accepted(runtime.send("c", Give { other: "d".into(), amount: 1 }).await);
    let single = accepted(runtime.send("c", Add { amount: 1 }).await);

    let stored = log(&runtime).await;
    let ids: Vec<_> = stored.iter().map(|event| event.provenance().initiated_by_id).collect();
    assert_eq!(ids.chunk_by(|a, b| a == b).map(<[_]>::len).collect::<Vec<_>>(), [3, 2, 1]);
    assert!(stored.iter().all(|event| !ids.contains(&event.id().to_string())));
    assert_eq!([several, single].map(|done| done.meta.last_command().unwrap().0), [&*ids[0], &*ids[5]]);
}

async fn any_number_of_events_is_stored_in_order(place: Place) {
    let runtime = place.runtime().await;
    for count in [0, 1, 1_001, 20_000] {
        let (id, amounts) = (format!("c{count}"), (0..count).collect::<Vec<i64>>());
        let done = accepted(runtime.send(&id, AddEach { amounts: amounts.clone() }).await);
        let stored = collect(runtime.events().of_id::<Counter>(&id).stream()).await;
        assert_eq!(stored.iter().map(|event| event.get::<Added>().unwrap().amount).collect::<Vec<_>>(), amounts);
        assert!(stored.is_sorted_by(|a, b| a.id() < b.id()));
        assert_eq!(done.events, stored);
    }
}

async fn a_failure_in_the_last_of_many_events_leaves_none(place: Place) {
    let runtime = place.runtime().await;
    let mut amounts = vec![1; 19_999];
    amounts.push(i64::MAX);
    assert_fails(runtime.send("c", AddEach { amounts }).await, ErrorKind::HandlerFailed, "overflow");
    assert!(log(&runtime).await.is_empty());
    assert_eq!(total(&runtime, "c").await, 0);
}

async fn arithmetic_faults_and_broken_invariants_fail_the_command(place: Place) {
    let runtime = place.runtime().await;
    add(&runtime, "c", 1).await;
    assert_fails(runtime.send("c", Divide { by: 0 }).await, ErrorKind::HandlerFailed, "zero");
    assert_fails(runtime.send("c", Add { amount: i64::MAX }).await, ErrorKind::HandlerFailed, "lab.actor:");
    assert_fails(runtime.send("c", Add { amount: -14 }).await, ErrorKind::InvariantBroken, "`not_unlucky`");
    let give = Give { other: "d".into(), amount: -13 };
    assert_fails(runtime.send("c", give).await, ErrorKind::InvariantBroken, "counter `d`");
    assert_eq!(log(&runtime).await.len(), 1);
    // The invariant holds at the end of a command, not between its events.
    assert_eq!(accepted(runtime.send("c", AddEach { amounts: vec![-14, 20] }).await).state.total, 7);
}

async fn events_for_another_actor_commit_with_the_command_or_not_at_all(place: Place) {
    let runtime = place.runtime().await;
    add(&runtime, "from", 10).await;
    add(&runtime, "full", i64::MAX).await;
    let give = |other: &str| runtime.send("from", Give { other: other.into(), amount: 4 });
    assert_fails(give("full").await, ErrorKind::HandlerFailed, "overflow");
    assert_fails(give("").await, ErrorKind::InvalidId, "is empty");

    let done = accepted(give("to").await);
    assert_eq!(done.events.iter().map(|event| event.actor_id()).collect::<Vec<_>>(), ["from", "to"]);
    assert_eq!(done.events[1].provenance().created_by_id, done.meta.system_id().unwrap());
    assert_eq!(accepted(give("from").await).state.total, 6);
    let restarted = place.runtime().await;
    assert_eq!((total(&restarted, "from").await, total(&restarted, "to").await), (6, 4));
}

async fn a_shared_topic_returns_every_takers_outcome(place: Place) {
    let (runtime, code) = (place.runtime().await, Uuid::from_u128(7).to_string());
    let few = runtime.send(&code, Hold { seats: 1 }).await.unwrap();
    assert!(few.of::<Booking>().unwrap().is_accepted());
    assert!(matches!(few.of::<Waitlist>(), Some(Outcome::Unhandled)));
    assert!(few.of::<Counter>().is_none());
    assert_eq!(few.command::<Hold>(), Some(&Hold { seats: 1 }));

    let many = to_json(&runtime.handle(&code, "booking.hold", r#"{"seats": 9}"#).await.unwrap());
    let [booking, waitlist] = &many["results"].as_array().unwrap()[..] else { panic!("{many}") };
    assert_eq!((&booking["outcome"], &booking["reason"]), (&json!("rejected"), &json!({"code": "too_many"})));
    assert_eq!((&booking["state"]["seats"], &booking["events"]), (&json!(1), &json!([])));
    assert_eq!((&waitlist["outcome"], &waitlist["state"]["seats"]), (&json!("accepted"), &json!(9)));
}

async fn a_command_id_returns_the_first_outcome_even_after_a_restart(place: Place) {
    let runtime = place.runtime().await;
    add(&runtime, "c", 10).await;
    let first = accepted(runtime.send("c", Take { amount: 10 }).command_id("pay-1").await);
    add(&runtime, "c", 3).await;

    for runtime in [runtime, place.runtime().await] {
        let again = accepted(runtime.send("c", Take { amount: 10 }).command_id("pay-1").await);
        assert_eq!((again.repeat, again.original.total, again.state.total), (true, 10, 0));
        assert_eq!(again.events, first.events);
        let by_name = runtime.handle("c", "counter.take", r#"{ "amount": 1e1 }"#).command_id("pay-1").await;
        assert!(by_name.unwrap().is_repeat());
        let other_payload = runtime.send("c", Take { amount: 1 }).command_id("pay-1").await;
        assert_fails(other_payload, ErrorKind::CommandIdReused, "another payload");
        let other_topic = runtime.send("c", Add { amount: 10 }).command_id("pay-1").await;
        assert_fails(other_topic, ErrorKind::CommandIdReused, "counter.take");
        assert_eq!(total(&runtime, "c").await, 3);
    }
}

async fn a_command_id_belongs_to_its_addressee_and_only_once_something_is_stored(place: Place) {
    let runtime = place.runtime().await;
    assert!(!runtime.send("c", Take { amount: 5 }).command_id("k").await.unwrap().is_accepted());
    add(&runtime, "c", 5).await;
    assert!(!accepted(runtime.send("c", Take { amount: 5 }).command_id("k").await).repeat);
    assert!(!accepted(runtime.send("d", Add { amount: 1 }).command_id("k").await).repeat);
}

async fn a_repeat_of_a_shared_topic_has_the_first_rejection_too(place: Place) {
    let (runtime, code) = (place.runtime().await, Uuid::from_u128(7).to_string());
    let hold = async || to_json(&runtime.send(&code, Hold { seats: 9 }).command_id("k").await.unwrap());
    let (first, again) = (hold().await, hold().await);
    assert_eq!(again["repeat"], true);
    assert_eq!(again.to_string().replace(r#""repeat":true"#, r#""repeat":false"#), first.to_string());
    assert_eq!(log(&runtime).await.len(), 1);
}

async fn order_is_commit_order_whatever_the_clock_does(place: Place) {
    let clock = TestClock::new();
    for (amount, step) in [(1, 0), (2, 0), (3, -3600), (4, -86_400), (5, 0)] {
        clock.shift(step);
        let runtime = place.start(|builder| builder.clock(clock.reader())).await;
        add(&runtime, "c", amount).await;
        add(&runtime, "c", amount).await;
        runtime.shutdown().await;
    }
    let runtime = place.runtime().await;
    let stored = log(&runtime).await;
    let amounts: Vec<i64> = stored.iter().map(|event| event.get::<Added>().unwrap().amount).collect();
    assert_eq!(amounts, [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]);
    assert!(stored.is_sorted_by(|a, b| a.id() < b.id()));
    for (index, event) in stored.iter().enumerate() {
        assert_eq!(collect(runtime.events().since(event.cursor()).stream()).await, stored[index + 1..]);
        assert_eq!(collect(runtime.events().since(event.id()).stream()).await, stored[index + 1..]);
        let at_once = runtime.events().since(event.created_on()).until(event.created_on());
        assert_eq!(
            collect(at_once.stream()).await,
            stored[[0..4, 4..6, 6..10].into_iter().find(|run| run.contains(&index)).unwrap()]
        );
    }
}

async fn an_expected_sequence_admits_one_command_and_spares_its_neighbours(place: Place) {
    let (runtime, other) = (place.runtime().await, place.runtime().await);
    add(&runtime, "c", 1).await;
    add(&runtime, "c", 1).await;
    add(&other, "d", 1).await;
    let at = |sequence, amount| runtime.send("c", Add { amount }).expect_partition_sequence(sequence);
    assert_fails(at(2, 1).await, ErrorKind::SequenceMismatch, "is at sequence 3, and the command expected 2");
    let refused = runtime.send("c", Take { amount: 9 }).expect_partition_sequence(2).await;
    assert_fails(refused, ErrorKind::SequenceMismatch, "sequence 3");
    assert_eq!(runtime.partition_sequence_named("counter", "any").await.unwrap(), 3);

    let plain = runtime.send("c", Add { amount: 1000 });
    let (first, second, third) = tokio::join!(at(3, 10).command_id("x"), at(3, 100), plain);
    assert_eq!(accepted(first).events[0].partition_sequence(), 4);
    assert_fails(second, ErrorKind::SequenceMismatch, "sequence 4");
    assert_eq!(accepted(third).state.total, 1012);
    assert!(accepted(at(3, 10).command_id("x").await).repeat);
}

in_every_place!(
    an_expected_sequence_admits_one_command_and_spares_its_neighbours,
    an_accepted_command_returns_both_states_and_the_events_as_they_read_back,
    rejected_unhandled_and_empty_commands_store_nothing_not_even_an_id,
    each_arm_sees_the_one_before_and_one_rejection_rejects_all,
    the_events_of_a_command_share_an_id_that_no_other_has,
    any_number_of_events_is_stored_in_order,
    a_failure_in_the_last_of_many_events_leaves_none,
    arithmetic_faults_and_broken_invariants_fail_the_command,
    events_for_another_actor_commit_with_the_command_or_not_at_all,
    a_shared_topic_returns_every_takers_outcome,
    a_command_id_returns_the_first_outcome_even_after_a_restart,
    a_command_id_belongs_to_its_addressee_and_only_once_something_is_stored,
    a_repeat_of_a_shared_topic_has_the_first_rejection_too,
    order_is_commit_order_whatever_the_clock_does,
);
