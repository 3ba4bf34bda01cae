//! Reactions: an event leads to commands, once in effect.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use ensue::follow::{BoxError, Reaction};
use ensue::{Builder, ErrorKind};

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

in_every_place!(
    a_reaction_begins_at_its_first_start_and_carries_the_conversation_on,
    a_reaction_that_runs_again_applies_its_commands_once,
    a_rebuild_fires_no_side_effect_again,
);
