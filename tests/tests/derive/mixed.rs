//! Actors of both kinds in one runtime, and the links that annotated structs can make.

use ensue::{Runtime, To};

use self::mixed::hall::{Alarmed, Evacuate, Hall, Summon};
use crate::support::Place;
use door::{Door, Enter, Entered, Lock, Ring};

ensue::actors!("mixed.actor");

pub mod door {
    use super::*;

    #[derive(ensue::Actor, Clone, Debug, Default)]
    #[actor(namespace = "mixed", aggregate_from(Hall))]
    pub struct Door {
        #[actor(id)]
        pub name: String,
        pub locked: bool,
        pub knocks: u8,
        pub alarms_heard: u8,
        #[actor(searchable(row))]
        pub seat: Option<mixed::Seat>,
    }

    #[ensue::handlers]
    impl Door {
        #[command(shared(Hall))]
        fn lock(code: i64) -> Switched {
            Switched { locked: true }
        }

        #[command(takes = Evacuate)]
        fn unlock() -> Switched {
            Switched { locked: false }
        }

        #[command]
        fn enter(guest: String) -> Entered {
            Entered { guest }
        }

        #[command]
        fn ring(halls: Vec<String>) -> Vec<To<Alarmed>> {
            halls.iter().map(|hall| To::new(hall, Alarmed)).collect()
        }

        #[event]
        fn switched(&mut self, locked: bool) {
            self.locked = locked;
        }

        #[event]
        fn entered(&mut self, guest: &str) {
            self.seat = Some(mixed::Seat { row: 3 });
        }

        #[event(shared)]
        fn knocked(&mut self) {
            self.knocks += 1;
        }

        #[on(Alarmed)]
        fn hear(&mut self) {
            self.alarms_heard += 1;
        }
    }
}

#[derive(ensue::Value, Clone, Debug, PartialEq)]
struct Post {
    id: String,
    tags: Vec<Option<Tag>>,
}

#[derive(ensue::Value, Clone, Debug, PartialEq)]
struct Tag(String);

/// Follows `doors.id` by convention, from before it was posted there.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "mixed", aggregate_from(Door, with_history))]
struct Porter {
    #[actor(id)]
    name: Tag,
    #[actor(searchable(id, tags))]
    doors: Vec<Post>,
    seen: Vec<String>,
}

impl Default for Tag {
    fn default() -> Self {
        Self("nobody".into())
    }
}

#[ensue::handlers]
impl Porter {
    #[command]
    fn assign(post: Post) -> Assigned {
        Assigned { post }
    }

    #[event]
    fn assigned(&mut self, post: Post) {
        self.doors.push(post);
    }

    #[on(Entered, when = guest != "ghost")]
    fn see(&mut self, #[message] event: &Entered, guest: &str) {
        self.seen.push(event.guest.clone());
    }
}

/// A view of one fixed door.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "mixed", snapshot_on_read, aggregate_from(door::Door, by = watched))]
struct Tally {
    #[actor(id)]
    name: String,
    #[actor(default = Some("east".into()))]
    watched: Option<String>,
    #[actor(searchable)]
    entries: u32,
}

#[ensue::handlers]
impl Tally {
    #[on(Entered)]
    fn count(&mut self) {
        self.entries += 1;
    }
}

async fn enter(runtime: &Runtime, door: &str, guest: &str) {
    assert!(runtime.send(door, Enter { guest: guest.into() }).await.unwrap().is_accepted());
}

async fn each_kind_takes_the_others_topics_and_events(url: &str) {
    let place = Place::at(url);
    let runtime = place.start(Runtime::builder().actor::<Door>()).await;

    let locked = runtime.send("main", Lock { code: 1 }).await.unwrap();
    assert!(locked.of::<Door>().unwrap().accepted().unwrap().state.locked);
    assert_eq!(locked.of::<Hall>().unwrap().accepted().unwrap().state.locks, 1);
    let evacuated = runtime.send("main", Evacuate).await.unwrap();
    assert!(!evacuated.of::<Door>().unwrap().accepted().unwrap().state.locked);
    assert_eq!(evacuated.of::<Hall>().unwrap().accepted().unwrap().state.alarms, 1);

    assert!(runtime.send("side", Ring { halls: vec!["main".into(), "other".into()] }).await.unwrap().is_accepted());
    assert!(runtime.send("other", Summon { door_id: "main".into() }).await.unwrap().is_accepted());
    enter(&runtime, "main", "ada").await;
    runtime.shutdown().await;

    let runtime = place.start(Runtime::builder().actor::<Hall>()).await;
    let (door, hall) = (runtime.fetch::<Door>("main").await.unwrap(), runtime.fetch::<Hall>("main").await.unwrap());
    assert_eq!((door.state.knocks, door.state.alarms_heard, hall.state.alarms), (1, 2, 2));
    assert_eq!(hall.state.guests, ["ada"]);
    assert_eq!(runtime.find(Door::SEAT_ROW.eq(3)).await.unwrap(), ["main"]);
}

async fn links_and_paths_go_through_lists_options_and_newtypes(url: &str) {
    let runtime = Place::at(url).start(Runtime::builder().actor::<Porter>().actor::<Tally>()).await;
    enter(&runtime, "east", "early").await;
    for (id, tag) in [("east", None), ("west", Some(Tag("night".into())))] {
        let post = Post { id: id.into(), tags: vec![tag] };
        assert!(runtime.send("pat", Assign { post }).await.unwrap().is_accepted());
    }
    for (door, guest) in [("west", "ada"), ("north", "bob"), ("east", "ghost")] {
        enter(&runtime, door, guest).await;
    }
    let porter = runtime.fetch::<Porter>("pat").await.unwrap();
    assert_eq!(porter.state.name, Tag("pat".into()));
    assert_eq!(porter.state.seen, ["early", "ada"]);
    assert_eq!(runtime.fetch::<Tally>("any").await.unwrap().state.entries, 2);

    let query = Porter::DOORS_ID.contains("east").and(Porter::DOORS_TAGS.contains(Tag("night".into())));
    assert_eq!(runtime.find(query).await.unwrap(), ["pat"]);
    assert_eq!(runtime.find_json("porter", r#"{"doors.tags": {"match": "^ni"}}"#).await.unwrap(), ["pat"]);
    assert!(runtime.find(Porter::DOORS_ID.contains("north")).await.unwrap().is_empty());
}

ensue_tests::on_every_store!(
    each_kind_takes_the_others_topics_and_events,
    links_and_paths_go_through_lists_options_and_newtypes
);
