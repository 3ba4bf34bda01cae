//! What no single macro can see is refused when the runtime starts.

use ensue::__private::{Applies, Arms, Context, Handles, Table};
use ensue::{Builder, ErrorKind, Fault, NoRejection, Runtime, Stop};
use ensue_tests::derive::{account, vehicle};
use serde_json::Value;

use crate::support::assert_fails;

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "start")]
struct Clerk {
    #[actor(id)]
    name: String,
}

struct Stamp;

#[ensue::handlers]
impl Clerk {
    #[command]
    fn file(#[dependency] stamp: &Stamp) -> Filed {
        Filed
    }

    #[event(revision = 3)]
    fn filed(&mut self) {}
}

/// Has the name of another actor, and one of its topics.
#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "start", name = "vehicle")]
struct Impostor {
    #[actor(id)]
    name: String,
}

#[ensue::handlers]
impl Impostor {
    #[command]
    fn park() {}
}

/// Wired by hand, to break the rules that the macros would hold it to.
#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "start")]
struct Rogue {
    #[actor(id)]
    name: String,
}

#[derive(ensue::Value, Clone, Debug, PartialEq)]
struct Twin;

impl ensue::__private::Message for Twin {
    type Actor = Rogue;
    const NAME: &'static str = "twin";

    fn fields() -> Vec<ensue::model::Field> {
        Vec::new()
    }
}

impl ensue::Event for Twin {
    const WAS: &'static [&'static str] = &["twin"];
}

impl ensue::Actor for Rogue {
    type Event = Twin;
    type Rejection = NoRejection;

    fn wire(table: &mut Table<Self>) {
        table.event::<Twin>();
        table.source_event::<vehicle::Moved>();
        table.command::<vehicle::Drive>();
    }
}

impl<E: ensue::Event> Applies<E> for Rogue {
    fn apply(&mut self, _: &E) -> Result<(), Fault> {
        Ok(())
    }
}

impl Handles<vehicle::Drive> for Rogue {
    fn select(&self, _: &vehicle::Drive, _: &Context) -> Result<Arms, Fault> {
        Ok(0)
    }

    async fn run(&self, _: u32, _: &vehicle::Drive, _: &mut Context) -> Result<(), Stop<NoRejection>> {
        Ok(())
    }
}

async fn assert_refused(actors: Builder, cause: &str) {
    assert_fails(actors.start().await.map(drop), ErrorKind::Configuration, cause);
}

fn clerk(upcasters: &[u32]) -> Builder {
    let upcast = |actors: Builder, &from| actors.upcast::<Filed, Value, Value>(from, |old| old);
    upcasters.iter().fold(Runtime::builder().actor::<Clerk>(), upcast)
}

#[tokio::test]
async fn a_runtime_needs_an_actor() {
    assert_refused(Runtime::builder(), "the runtime has no actor").await;
}

#[tokio::test]
async fn a_dependency_must_be_given() {
    assert_refused(clerk(&[1, 2]), "a handler of `clerk` needs a `derive::start_up::Stamp`").await;
    assert!(clerk(&[1, 2]).dependency(Stamp).start().await.unwrap().send("a", File).await.unwrap().is_accepted());
}

#[tokio::test]
async fn each_earlier_revision_has_one_upcaster() {
    assert_refused(clerk(&[1]), "`clerk.filed` is at revision 3, and has no upcaster from revision 2").await;
    assert_refused(clerk(&[1, 2, 2]), "from revision 2 would never run").await;
    assert_refused(clerk(&[1, 2, 3]), "from revision 3 would never run").await;
    let stray = Runtime::builder().actor::<account::Account>().upcast::<Filed, Value, Value>(1, |old| old);
    assert_refused(stray, "from revision 1 would never run").await;
}

#[tokio::test]
async fn names_and_topics_belong_to_one_actor() {
    let both = || Runtime::builder().actor::<Impostor>().actor::<vehicle::Vehicle>();
    assert_refused(both(), "are both named `vehicle`").await;
    assert_refused(both(), "each declare a command `vehicle.park`").await;
}

#[tokio::test]
async fn every_fault_of_a_table_is_reported_at_once() {
    let rogue = || Runtime::builder().actor::<Rogue>();
    assert_refused(rogue(), "two events are stored as `rogue.twin`").await;
    assert_refused(rogue(), "`rogue` handles events of `conformance.vehicle` but does not aggregate from it").await;
    assert_refused(rogue(), "`rogue` takes `vehicle.drive` too").await;
}
