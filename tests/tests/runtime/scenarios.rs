//! A scenario and a runtime give the same answers.

use std::fmt::Debug;

use ensue::__private::Handles;
use ensue::testing::{Scenario, to};
use ensue::{Actor, Command, Outcome, Runtime};

use crate::club::treasurer::{Fund, Funded, Pay, Treasurer};
use crate::club::wallet::Paid;
use crate::fleet::archive::{Archive, Provoke, Studied, Study};
use crate::fleet::crew::{Crew, Dismiss, Draft, Drill, Report};
use crate::fleet::unit::{Bump, Bumped};
use crate::lab::counter::{Added, Counter, Give, Rename};

/// Sends a command to the actor `1` of both, and expects the same outcome and state.
async fn send_to_both<A, C>(runtime: &Runtime, scenario: Scenario<A>, command: C) -> Scenario<A>
where
    A: Actor + Handles<C> + Debug,
    C: Command<Reply = Outcome<A>>,
{
    let decided = scenario.when(command.clone());
    let scenario = match runtime.send("1", command).await {
        Ok(Outcome::Accepted(_)) => decided.then_accepted(),
        Ok(other) => panic!("these models accept or fail: {other:?}"),
        Err(error) => decided.then_failed(&error.to_string()),
    };
    scenario.then_state(&runtime.fetch::<A>("1").await.unwrap().state)
}

async fn pay(owner: &str, coins: i64) -> Scenario<Treasurer> {
    let runtime = Runtime::builder().actor::<Treasurer>().start().await.unwrap();
    send_to_both(&runtime, Scenario::new(), Pay { owner: owner.into(), coins }).await
}

#[tokio::test]
async fn invariants_are_checked_only_on_actors_that_get_an_event() {
    let paid = pay("ada", 2).await;
    assert_eq!((paid.state().funds, paid.state().thousandths), (0, 2000));
    paid.when(Fund { name: "1".into(), amount: 0 }).then_failed("it would break the invariant `funded`");
}

#[tokio::test]
async fn a_sources_event_that_fails_is_left_out() {
    let paid = pay("ada", i64::MAX).await;
    assert_eq!(paid.state().thousandths, 0);
    let given = paid.given_from("ada", Paid { coins: i64::MAX }).given(Paid { coins: 3 });
    assert_eq!(given.state().thousandths, 3000);
}

#[tokio::test]
async fn an_event_for_the_empty_id_is_refused() {
    let command = Pay { owner: String::new(), coins: 1 };
    pay("", 1).await.when(command).then_failed("the id that `wallet.paid` is emitted to");
}

#[test]
#[should_panic = "+ failed: applying `treasurer.funded`: overflow"]
fn an_expected_failure_does_not_match_the_topic() {
    let funded = Scenario::<Treasurer>::new().given(Funded { amount: i64::MAX });
    let _ = funded.when(Fund { name: "1".into(), amount: 1 }).then_failed("treasurer.fund`");
}

#[test]
fn the_id_of_another_actor_counts_as_free() {
    let given = Scenario::<Counter>::new().given(Added { amount: 5 });
    let gave = given.when(Give { other: "b".into(), amount: 1 }).then_accepted();
    assert_eq!(gave.when(Rename { name: "b".into() }).then_accepted().state().name, "b");
}

#[test]
fn an_event_for_the_actor_itself_may_be_expected_with_its_id_or_without() {
    let fund = || Scenario::<Treasurer>::new().when(Fund { name: "1".into(), amount: 5 });
    assert_eq!(fund().then_emitted(Funded { amount: 5 }).state().funds, 5);
    assert_eq!(fund().then_emitted(to("1", Funded { amount: 5 })).state().funds, 5);
}

#[test]
fn a_source_that_is_named_later_is_read_with_its_history() {
    let bumped = |by| Bumped { by, note: String::new() };
    let scenario = Scenario::<Archive>::new().given_from("a", bumped(1)).given_from("b", bumped(10));
    assert_eq!(scenario.state().level, 0);
    let scenario = scenario.given(Studied { tag: Some("a".into()) });
    assert_eq!(scenario.state().level, 1);
    assert_eq!(scenario.when(Study { tag: Some("b".into()) }).then_accepted().state().level, 11);
}

#[tokio::test]
async fn random_commands_agree() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let runtimes = [(); 2].map(|()| Runtime::builder().actor::<Crew>().actor::<Archive>());
        let [of_crew, of_archive] = runtimes;
        let (of_crew, of_archive) = (of_crew.start().await.unwrap(), of_archive.start().await.unwrap());
        let (mut crew, mut archive) = (Scenario::<Crew>::new(), Scenario::<Archive>::new());
        for _ in 0..40 {
            let (tag, by) = (random.choice(["a", "b", "c", ""]).unwrap().to_owned(), random.i64(-9..10));
            match random.u8(..7) {
                0 => crew = send_to_both(&of_crew, crew, Draft { tag, by }).await,
                1 => crew = send_to_both(&of_crew, crew, Drill { tag, by }).await,
                2 => crew = send_to_both(&of_crew, crew, Dismiss { tag }).await,
                3 => crew = send_to_both(&of_crew, crew, Report).await,
                4 => archive = send_to_both(&of_archive, archive, Provoke { tag, by }).await,
                5 => archive = send_to_both(&of_archive, archive, Study { tag: Some(tag) }).await,
                _ => {
                    assert!(of_archive.send("a", Bump { by }).await.unwrap().is_accepted());
                    archive = archive.given_from("a", Bumped { by, note: "direct".into() });
                }
            }
        }
    }
}
