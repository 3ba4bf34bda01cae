//! Actors that fold in other actors' events.

use ensue::Outcome;
use ensue::search::Query;
use futures_util::future::try_join_all;

use crate::fleet::archive::{Archive, Provoke, Study};
use crate::fleet::crew::{Crew, Dismiss, Draft, Drill, Enlist, Report, Reported};
use crate::fleet::gauge::Gauge;
use crate::fleet::shadow::{Follow, Shadow};
use crate::fleet::unit::{Bump, Bumped, Retag, Unit};
use crate::support::*;

async fn a_sources_event_counts_only_while_the_state_names_it(place: Place) {
    let runtime = place.runtime().await;
    bump(&runtime, "u", 1).await;
    accepted(runtime.send("c", Enlist { tag: "u".into() }).await);
    let counted = bump(&runtime, "u", 10).await;
    bump(&runtime, "stranger", 100).await;
    assert_eq!(accepted(runtime.send("c", Dismiss { tag: "u".into() }).await).state.level, 10);
    bump(&runtime, "u", 1_000).await;

    let crew = place.runtime().await.fetch::<Crew>("c").await.unwrap();
    assert_eq!((crew.state.level, crew.meta.events_applied()), (10, 3));
    assert_eq!(to_json(&crew.meta)["_related"]["unit"]["_lastEventId"], to_json(&counted.events[0].id()));
}

async fn an_emitted_event_reaches_its_emitter_only_through_a_link(place: Place) {
    let runtime = place.runtime().await;
    assert_eq!(accepted(runtime.send("c", Drill { tag: "u".into(), by: 1 }).await).state.level, 0);
    assert_eq!(accepted(runtime.send("c", Draft { tag: "u".into(), by: 10 }).await).state.level, 11);
    assert_eq!(accepted(runtime.send("c", Drill { tag: "u".into(), by: 100 }).await).state.level, 111);
    assert_eq!(place.runtime().await.fetch::<Crew>("c").await.unwrap().state.level, 111);
    assert_eq!(runtime.find(Unit::LEVEL.eq(122)).await.unwrap(), ["u"]);
}

async fn history_is_applied_at_the_link_and_only_once(place: Place) {
    let runtime = place.runtime().await;
    let study = async |tag: Option<&str>| accepted(runtime.send("a", Study { tag: tag.map(Into::into) }).await);
    bump(&runtime, "old", 1).await;
    accepted(runtime.send("old", Retag { tag: "u".into() }).await);
    assert_eq!(study(Some("u")).await.state.level, 1);
    study(None).await;
    bump(&runtime, "u", 10).await;
    assert_eq!(runtime.fetch::<Archive>("a").await.unwrap().state.level, 1);
    assert_eq!(accepted(runtime.send("a", Provoke { tag: "u".into(), by: 100 }).await).state.level, 111);
    assert_eq!(place.runtime().await.fetch::<Archive>("a").await.unwrap().state.level, 111);
}

async fn a_name_means_whoever_held_it_at_that_place_in_the_log(place: Place) {
    let runtime = place.runtime().await;
    accepted(runtime.send("c", Enlist { tag: "u".into() }).await);
    bump(&runtime, "u", 1).await;
    accepted(runtime.send("u", Retag { tag: "gone".into() }).await);
    bump(&runtime, "gone", 10).await;
    bump(&runtime, "heir", 100).await;
    accepted(runtime.send("heir", Retag { tag: "u".into() }).await);
    bump(&runtime, "u", 1_000).await;
    for runtime in [runtime, place.runtime().await] {
        assert_eq!(runtime.fetch::<Crew>("c").await.unwrap().state.level, 1_001);
    }
}

async fn a_sources_event_that_fails_is_left_out_whole_and_reported(place: Place) {
    let runtime = place.runtime().await;
    for by in [1, 10_000_000, 2] {
        bump(&runtime, "u", by).await;
    }
    let gauge = runtime.fetch::<Gauge>("u").await.unwrap();
    assert_eq!((gauge.state.readings, gauge.state.level), (2, 3_000_000_000_000));
    assert_eq!((gauge.meta.events_applied(), gauge.meta.events_left_out()), (2, 1));
}

async fn a_view_gets_its_id_with_its_first_snapshot_and_is_found_without_one(place: Place) {
    let runtime = place.start(|builder| builder.event_threshold::<Gauge>(3)).await;
    bump(&runtime, "u", 1).await;
    bump(&runtime, "v", 1).await;
    assert_eq!(runtime.find(Query::<Gauge>::all()).await.unwrap(), ["u", "v"]);
    assert_eq!(runtime.fetch::<Gauge>("u").await.unwrap().meta.system_id(), None);
    bump(&runtime, "u", 1).await;
    bump(&runtime, "u", 1).await;
    let gauge = runtime.fetch::<Gauge>("u").await.unwrap();
    assert_eq!((gauge.meta.vector().version(), gauge.meta.system_id().is_some()), (1, true));
    runtime.shutdown().await;

    let (restarted, probe) = place.probed(|builder| builder).await;
    assert_eq!(restarted.system_id::<Gauge>("u", None).await.unwrap(), gauge.meta.system_id());
    assert_eq!((restarted.fetch::<Gauge>("u").await.unwrap().state.readings, probe.events_read()), (3, 0));
}

async fn a_decision_on_a_busy_source_is_serializable(place: Place) {
    let runtimes = [place.runtime().await, place.runtime().await];
    accepted(runtimes[0].send("c", Enlist { tag: "u".into() }).await);
    let send = |n: usize| match n % 5 {
        0 => spawn(runtimes[n % 2].send("c", Report {}).outcomes()),
        _ => spawn(runtimes[n % 2].send("u", Bump { by: 1 }).outcomes()),
    };
    try_join_all((0..200).map(send)).await.unwrap();

    let (mut bumps, mut reports) = (0, 0);
    for event in log(&runtimes[0]).await {
        bumps += i64::from(event.is::<Bumped>());
        if let Some(Reported { level }) = event.get() {
            assert_eq!(level, bumps);
            reports += 1;
        }
    }
    assert_eq!((bumps, reports), (160, 40));
}

async fn an_id_that_only_a_sources_events_have_reached_is_taken(place: Place) {
    let runtime = place.start(|builder| builder.actor::<Shadow>()).await;
    bump(&runtime, "a", 1).await;
    bump(&runtime, "b", 10).await;
    assert!(matches!(runtime.send("a", Follow { tag: "b".into() }).await, Ok(Outcome::IdTaken(_))));
    accepted(runtime.send("a", Follow { tag: "c".into() }).await);
    bump(&runtime, "c", 100).await;
    assert_eq!(runtime.fetch::<Shadow>("c").await.unwrap().state.level, 101);
}

async fn an_actor_that_gains_a_source_at_every_look_is_still_loaded_and_exact(place: Place) {
    let ((reader, probe), writer) = (place.probed(|builder| builder).await, place.runtime().await);
    let load_beside_a_rival = async |crew: &'static str, most_sources: usize| {
        let (rival, mut looks) = (writer.clone(), 0);
        probe.before_heads(move || {
            looks += 1;
            assert!(looks < 20, "the load never ends");
            let (rival, tag) = (rival.clone(), format!("{crew}{looks}"));
            async move {
                if looks <= most_sources {
                    accepted(rival.send(crew, Enlist { tag: tag.clone() }).await);
                    bump(&rival, &tag, 10).await;
                }
            }
        });
        let loaded = reader.fetch::<Crew>(crew).await.unwrap().state;
        assert_eq!((loaded.members.len(), loaded.level), (3, 30));
    };
    load_beside_a_rival("c", usize::MAX).await;

    // This load reads no head for the last source, and a command must not miss what has happened there since.
    load_beside_a_rival("d", 3).await;
    probe.before_heads(|| async {});
    bump(&writer, "d3", 1).await;
    assert_eq!(accepted(reader.send("d", Report {}).await).events[0].get(), Some(Reported { level: 31 }));
}

in_every_place!(
    an_actor_that_gains_a_source_at_every_look_is_still_loaded_and_exact,
    an_id_that_only_a_sources_events_have_reached_is_taken,
    a_sources_event_counts_only_while_the_state_names_it,
    an_emitted_event_reaches_its_emitter_only_through_a_link,
    history_is_applied_at_the_link_and_only_once,
    a_name_means_whoever_held_it_at_that_place_in_the_log,
    a_sources_event_that_fails_is_left_out_whole_and_reported,
    a_view_gets_its_id_with_its_first_snapshot_and_is_found_without_one,
    a_decision_on_a_busy_source_is_serializable,
);
