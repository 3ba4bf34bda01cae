//! Reactions: an event leads to commands, once in effect.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::time::Duration;

use ensue::follow::{BoxError, Reaction};
use ensue::{Builder, ErrorKind, Runtime};
use futures_util::TryStreamExt;
use tokio::sync::Semaphore;

use crate::fleet::crew::{Crew, Enlist};
use crate::fleet::unit::{Bump, Bumped};
use crate::lab::counter::Add;
use crate::support::*;

/// Adds each bump to the counter `sum`, in two commands.
fn summing(builder: Builder) -> Builder {
    builder.reaction("sum", async |bumped: Bumped, reaction: Reaction| {
        for amount in [bumped.by, 0] {
            accepted(reaction.send("sum", Add { amount }).await);
        }
        Ok(())
    })
}

async fn a_reaction_begins_at_its_first_start_and_carries_the_conversation_on(place: Place) {
    let writer = place.runtime().await;
    bump(&writer, "u", 100).await;
    place.start(|builder| summing(builder).run_projections(false)).await.shutdown().await;
    let cause = accepted(writer.send("u", Bump { by: 7 }).correlation_id("order-1").await);

    let runtime = place.start(summing).await;
    caught_up(&runtime, "sum").await;
    let effects = &log(&runtime).await[2..];
    assert_eq!((effects.len(), total(&runtime, "sum").await), (2, 7));
    let provenance = effects[0].provenance();
    assert_eq!((&*provenance.correlation_id, provenance.causation_id), ("order-1", cause.events[0].id().to_string()));
}

async fn a_reaction_that_runs_again_applies_its_commands_once(place: Place) {
    let runs = Arc::new(AtomicI64::new(0));
    let counted = Arc::clone(&runs);
    let react = move |_: Bumped, reaction: Reaction| {
        let run = counted.fetch_add(1, SeqCst) + 1;
        async move {
            // The payload differs from run to run, and the first one stands.
            accepted(reaction.send("sum", Add { amount: run }).await);
            if run < 3 { Err(BoxError::from("died before the checkpoint")) } else { Ok(()) }
        }
    };
    let runtime = place.start(|builder| builder.reaction("flaky", react)).await;
    bump(&runtime, "u", 1).await;
    caught_up(&runtime, "flaky").await;
    assert_eq!((runs.load(SeqCst), total(&runtime, "sum").await), (3, 1));
}

async fn a_rebuild_fires_no_side_effect_again(place: Place) {
    let mails = Arc::new(AtomicI64::new(0));
    let sent = Arc::clone(&mails);
    let mail = move |_: Bumped, _| {
        sent.fetch_add(1, SeqCst);
        async { Ok(()) }
    };
    let runtime = place.start(|builder| builder.reaction("mail", mail).view::<crate::views::Sum>("sum")).await;
    bump(&runtime, "u", 1).await;
    caught_up(&runtime, "mail").await;

    runtime.rebuild("sum").await.unwrap();
    assert_fails(runtime.rebuild("mail").await, ErrorKind::InvalidQuery, "would repeat its side effects");
    caught_up(&runtime, "sum").await;
    caught_up(&runtime, "mail").await;
    assert_eq!(mails.load(SeqCst), 1);
}

async fn shutdown_lets_the_reaction_in_hand_finish(place: Place) {
    let (entered, gate) = (Arc::new(Semaphore::new(0)), Arc::new(Semaphore::new(0)));
    let inside = (Arc::clone(&entered), Arc::clone(&gate));
    let react = move |_: Bumped, reaction: Reaction| {
        let (entered, gate) = inside.clone();
        async move {
            entered.add_permits(1);
            drop(gate.acquire().await?);
            accepted(reaction.send("sum", Add { amount: 1 }).await);
            Ok(())
        }
    };
    let runtime = place.start(|builder| builder.reaction("slow", react.clone())).await;
    bump(&runtime, "u", 1).await;
    entered.acquire().await.unwrap().forget();
    let shutdown = queued(Box::pin(runtime.shutdown())).await;
    gate.add_permits(1);
    shutdown.await;

    let restarted = place.start(|builder| builder.reaction("slow", react)).await;
    caught_up(&restarted, "slow").await;
    assert_eq!((total(&restarted, "sum").await, entered.available_permits()), (1, 0));
}

async fn a_reaction_may_search_while_its_heartbeat_is_written(place: Place) {
    let search = async |_: Bumped, reaction: Reaction| {
        let started = std::time::Instant::now();
        while started.elapsed() < Duration::from_millis(200) {
            accepted(reaction.runtime().send("c", Enlist { tag: "other".into() }).await);
            assert_eq!(reaction.runtime().find(Crew::LEVEL.eq(0)).await?, ["c"]);
        }
        Ok(())
    };
    let runtime = place.start(|builder| builder.reaction("search", search).projection_takeover(Duration::ZERO)).await;
    for _ in 0..3 {
        bump(&runtime, "u", 1).await;
    }
    caught_up(&runtime, "search").await;
}

mod old {
    ensue::actors!("till-old.actor");
}

mod new {
    ensue::actors!("till-new.actor");
}

async fn an_old_release_passes_over_no_renamed_event_and_hands_its_reaction_on(place: Place) {
    let old = place.start(|builder| {
        builder.actor::<old::shop::takings::Takings>().reaction(
            "sum",
            async |rung: old::shop::till::Rung, reaction: Reaction| {
                Ok(reaction.send("sum", Add { amount: rung.amount }).await.map(drop)?)
            },
        )
    });
    let old = old.await;
    let ring = async |runtime: &Runtime, amount: i64| {
        assert!(runtime.handle("t", "till.ring", &format!(r#"{{"amount": {amount}}}"#)).await.is_ok());
    };
    ring(&old, 1).await;
    caught_up(&old, "sum").await;

    let new = place.start(|builder| {
        builder.actor::<new::shop::till::Till>().reaction(
            "sum",
            async |sold: new::shop::till::Sold, reaction: Reaction| {
                Ok(reaction.send("sum", Add { amount: sold.amount }).await.map(drop)?)
            },
        )
    });
    let new = new.await;
    ring(&new, 10).await;
    ring(&new, 100).await;
    caught_up(&new, "sum").await;
    assert_eq!(total(&new, "sum").await, 111);

    assert_fails(old.fetch_json("takings", "t").await, ErrorKind::UnreadableEvent, "`till.sold`");
    let by_type: ensue::Result<Vec<_>> = old.events().of_type_named("till.rung").stream().try_collect().await;
    assert_fails(by_type, ErrorKind::UnreadableEvent, "`till.sold`");
}

in_every_place!(
    an_old_release_passes_over_no_renamed_event_and_hands_its_reaction_on,
    a_reaction_may_search_while_its_heartbeat_is_written,
    shutdown_lets_the_reaction_in_hand_finish,
    a_reaction_begins_at_its_first_start_and_carries_the_conversation_on,
    a_reaction_that_runs_again_applies_its_commands_once,
    a_rebuild_fires_no_side_effect_again,
);
