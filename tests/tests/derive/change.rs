//! One release after another on a store, in both front ends.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::follow::{BoxError, Projection, async_trait};
use ensue::{Builder, ErrorKind, Events, Recorded, Runtime};
use futures_util::{StreamExt, TryStreamExt};
use serde_json::json;

use crate::releases::Release;
use crate::support::{Place, accept, assert_fails, collect, json, shown, state};

struct Deployment {
    place: Place,
    front_end: fn(Release) -> Builder,
}

impl Deployment {
    async fn start(&self, release: Release) -> Runtime {
        self.place.start((self.front_end)(release)).await
    }

    /// Runs the first release until jar `a` holds 1 to 5, and has snapshots and an index. Returns the events.
    async fn fill(&self) -> Vec<Recorded> {
        let runtime = self.start(Release::First).await;
        for amount in 1..=5 {
            let command = json!({ "amount": amount }).to_string();
            let outcomes = runtime.handle("a", "jar.add", &command).command_id(format!("add-{amount}")).await.unwrap();
            assert!(outcomes.results()[0].is_accepted());
        }
        assert_eq!(state(&runtime, "shelf", "a").await["total"], 15);
        assert_eq!(runtime.find_json("jar", r#"{"total": 15}"#).await.unwrap(), ["a"]);
        let events = collect(runtime.events()).await;
        runtime.shutdown().await;
        events
    }
}

async fn a_changed_handler_or_a_new_field_replays_everything(deployment: Deployment) {
    deployment.fill().await;
    let runtime = deployment.start(Release::Doubling).await;
    assert_eq!(state(&runtime, "jar", "a").await["total"], 30);
    assert_eq!(runtime.find_json("jar", r#"{"total": 30}"#).await.unwrap(), ["a"]);
    accept(&runtime, "a", "jar.add", r#"{"amount": 6}"#).await;
    runtime.shutdown().await;

    let runtime = deployment.start(Release::Counting).await;
    assert_eq!(state(&runtime, "jar", "a").await, json!({ "name": "a", "total": 21, "count": 6 }));
}

/// A projection of the events of type `jar.filled`.
#[derive(Clone, Default)]
struct Shown(Arc<Mutex<Vec<String>>>);

#[async_trait]
impl Projection for Shown {
    fn events(&self, all: Events) -> Events {
        all.of_type_named("jar.filled")
    }

    async fn reset(&mut self, (): &mut ()) -> Result<(), BoxError> {
        Ok(())
    }

    async fn apply(&mut self, (): &mut (), event: &Recorded) -> Result<(), BoxError> {
        self.0.lock().unwrap().extend(shown(std::slice::from_ref(event)));
        Ok(())
    }
}

/// Every way to read sees `filled`, with `scale` cents for each unit of the amount stored.
async fn assert_new_form(deployment: &Deployment, release: Release, scale: i64) {
    let old = deployment.fill().await;
    let projected = Shown::default();
    let runtime = deployment.place.start((deployment.front_end)(release).projection("shown", projected.clone())).await;
    let filled: Vec<_> = (1..=5).map(|it| format!(r#"jar.filled {{"cents":{},"unit":"eur"}}"#, it * scale)).collect();

    assert_eq!(state(&runtime, "jar", "a").await, json!({ "name": "a", "total": 15 * scale, "unit": "eur" }));
    let then = runtime.fetch_json("jar", "a").as_of(old[2].id()).await.unwrap();
    assert_eq!(json(&then)["state"]["total"], 6 * scale);
    assert_eq!(state(&runtime, "shelf", "a").await["total"], 15 * scale);

    let repeat = runtime.handle("a", "jar.add", r#"{"amount": 2}"#).command_id("add-2").await.unwrap();
    assert!(repeat.is_repeat());
    assert_eq!(shown(repeat.results()[0].events()), filled[1..2]);
    assert_eq!(json(&repeat)["results"][0]["state"]["total"], 3 * scale);

    assert_eq!(shown(&collect(runtime.events()).await), filled);
    assert_eq!(shown(&collect(runtime.events().of_id_named("jar", "a").of_type_named("jar.filled")).await), filled);
    let indexed = runtime.events().matching_named("jar.filled", &json!({ "cents": 4 * scale }).to_string());
    assert_eq!(shown(&collect(indexed).await), filled[3..4]);
    let history = runtime.history_json("jar", "a").of_type_named("jar.filled").stream();
    let steps: Vec<_> = history.try_collect().await.unwrap();
    assert_eq!(shown(&steps.into_iter().filter_map(|step| step.event).collect::<Vec<_>>()), filled);

    runtime.wait_for("shown", &old[4].cursor(), Duration::from_secs(120)).await.unwrap();
    assert_eq!(*projected.0.lock().unwrap(), filled);
    let heard: Vec<_> = runtime.events().subscribe().take(5).try_collect().await.unwrap();
    assert_eq!(shown(&heard), filled);

    let criteria = json!({ "total": 15 * scale, "unit": "eur" }).to_string();
    assert_eq!(runtime.find_json("jar", &criteria).await.unwrap(), ["a"]);
    accept(&runtime, "a", "jar.add", r#"{"amount": 7}"#).await;
    runtime.shutdown().await;
    assert_eq!(state(&deployment.start(release).await, "jar", "a").await["total"], 15 * scale + 7);
}

async fn a_renamed_event_with_a_new_field_is_read_everywhere(deployment: Deployment) {
    assert_new_form(&deployment, Release::Renamed, 1).await;
}

async fn an_upcast_event_is_read_everywhere(deployment: Deployment) {
    assert_new_form(&deployment, Release::Upcast, 100).await;
}

async fn assert_refuses(runtime: &Runtime, id: &str, cause: &str) {
    assert_fails(runtime.fetch_json("jar", id).await.map(drop), ErrorKind::UnreadableEvent, cause);
    assert_fails(runtime.handle(id, "jar.add", r#"{"amount": 0}"#).await, ErrorKind::UnreadableEvent, cause);
    accept(runtime, "other", "jar.add", r#"{"amount": 0}"#).await;
}

async fn an_old_release_refuses_only_the_actors_that_it_cannot_read(deployment: Deployment) {
    deployment.fill().await;
    for (release, id) in [(Release::Renamed, "a"), (Release::Revised, "b")] {
        let runtime = deployment.start(release).await;
        accept(&runtime, id, "jar.add", r#"{"amount": 1}"#).await;
        runtime.shutdown().await;
    }
    let runtime = deployment.start(Release::First).await;
    assert_refuses(&runtime, "a", "jar.filled").await;
    assert_refuses(&runtime, "b", "revision 2").await;
}

async fn an_own_event_that_no_longer_applies_is_never_skipped(deployment: Deployment) {
    deployment.fill().await;
    let runtime = deployment.start(Release::Overflowing).await;
    assert_refuses(&runtime, "a", "overflow").await;
    runtime.shutdown().await;
    assert_eq!(state(&deployment.start(Release::First).await, "jar", "a").await["total"], 15);
}

macro_rules! in_both_front_ends {
    ($($test:ident),+) => {
        in_both_front_ends!(from_a_file: $($test),+);
        in_both_front_ends!(from_a_struct: $($test),+);
    };
    ($front_end:ident: $($test:ident),+) => {
        mod $front_end {
            $(async fn $test(url: &str) {
                let place = super::Place::at(url);
                super::$test(super::Deployment { place, front_end: crate::releases::$front_end }).await;
            })+

            ensue_tests::on_every_store!($($test),+);
        }
    };
}

in_both_front_ends!(
    a_changed_handler_or_a_new_field_replays_everything,
    a_renamed_event_with_a_new_field_is_read_everywhere,
    an_upcast_event_is_read_everywhere,
    an_old_release_refuses_only_the_actors_that_it_cannot_read,
    an_own_event_that_no_longer_applies_is_never_skipped
);

/// Releases whose handlers have the same tokens, and whose helpers do not.
macro_rules! helped {
    ($($module:ident: revision $revision:literal, factor $factor:literal, { $($extra:tt)* })+) => {$(
        mod $module {
            const FACTOR: i64 = $factor;

            #[derive(ensue::Value, Clone, Default, PartialEq)]
            struct Sum { total: i64, $($extra)* }

            #[derive(ensue::Actor, Clone, Default)]
            #[actor(namespace = "change", event_threshold = 1, revision = $revision)]
            pub struct Jar { #[actor(id)] name: String, sum: Sum }

            #[ensue::handlers]
            impl Jar {
                #[command]
                fn add() -> Added { Added }
                #[event]
                fn added(&mut self) { self.sum.total += FACTOR; }
            }
        }
    )+};
}

helped! {
    single: revision 1, factor 1, {}
    unseen: revision 1, factor 2, {}
    declared: revision 2, factor 3, {}
    reshaped: revision 1, factor 4, { spare: Option<u8> }
}

#[tokio::test]
async fn a_snapshot_outlives_a_changed_helper_until_the_revision_or_a_record_changes() {
    let releases = [
        (Runtime::builder().actor::<unseen::Jar>(), 1),
        (Runtime::builder().actor::<declared::Jar>(), 3),
        (Runtime::builder().actor::<reshaped::Jar>(), 4),
    ];
    for (next, total) in releases {
        let place = Place::at("memory:");
        let runtime = place.start(Runtime::builder().actor::<single::Jar>()).await;
        accept(&runtime, "a", "jar.add", "{}").await;
        runtime.shutdown().await;
        assert_eq!(state(&place.start(next).await, "jar", "a").await["sum"]["total"], total);
    }
}
