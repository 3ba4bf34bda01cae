//! The actors of `fleet.actor` as a plain fold of their log, without any of the runtime's machinery.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

use std::collections::{BTreeMap, BTreeSet};

use ensue::Recorded;
use fastrand::Rng;
use serde_json::{Value, json};

/// The ids that random commands choose from.
pub const IDS: [&str; 5] = ["a", "b", "c", "d", "e"];

/// A topic and its payload, which may name `other`.
pub fn random_command(random: &mut Rng, other: &str) -> (&'static str, Value) {
    let by = random.i64(1..10);
    match random.usize(..17) {
        0..4 => ("unit.bump", json!({"by": by})),
        4 => ("unit.retag", json!({"tag": other})),
        5 | 6 => ("crew.enlist", json!({"tag": other})),
        7 => ("crew.dismiss", json!({"tag": other})),
        8 => ("crew.rename", json!({"name": other})),
        9 => ("crew.drill", json!({"tag": other, "by": by})),
        10 => ("crew.draft", json!({"tag": other, "by": by})),
        11 | 12 => ("crew.report", json!({})),
        13 | 14 => ("archive.study", json!({"tag": random.bool().then_some(other)})),
        15 => ("archive.provoke", json!({"tag": other, "by": by})),
        _ => ("shadow.follow", json!({"tag": other})),
    }
}

/// An event, with the id that its actor had just before it.
#[derive(Debug, PartialEq)]
pub struct Entry {
    /// The type of its actor.
    pub actor: String,
    /// The id of its actor, before any rename that it makes.
    pub id: String,
    name: String,
    data: Value,
}

impl Entry {
    /// An event with this name and payload.
    pub fn new(actor: &str, id: &str, name: &str, data: Value) -> Self {
        Self { actor: actor.into(), id: id.into(), name: name.into(), data }
    }

    /// An event from the log.
    pub fn of(event: &Recorded) -> Self {
        let (actor, name) = event.event_type().split_once('.').unwrap();
        Self::new(actor, event.actor_id(), name, serde_json::from_str(event.data()).unwrap())
    }

    fn text(&self, field: &str) -> Option<&str> {
        self.data[field].as_str()
    }

    /// The id that its actor has after it.
    pub fn id_after(&self) -> &str {
        match self.name.as_str() {
            "retagged" | "moved" => self.text("tag").unwrap(),
            "renamed" => self.text("name").unwrap(),
            _ => &self.id,
        }
    }
}

/// One actor, of any type.
#[derive(Clone, Default)]
pub struct Naive {
    actor: String,
    id: String,
    links: BTreeSet<String>,
    bumps: Vec<i64>,
    mix: i64,
    /// How many events it has emitted itself.
    pub own_events: u64,
    /// How many bumps it has read of each unit, by the unit's place in the fleet.
    read: BTreeMap<usize, usize>,
}

impl Naive {
    /// Its field `level`.
    pub fn level(&self) -> i64 {
        self.bumps.iter().sum::<i64>() * if self.actor == "gauge" { 1_000_000_000_000 } else { 1 }
    }

    /// Whether a search for this level or more finds it.
    pub fn reaches(&self, least: i64) -> bool {
        (self.own_events > 0 || !self.bumps.is_empty()) && self.level() >= least
    }

    /// Its state, as the runtime should report it.
    pub fn json(&self) -> Value {
        let (Self { id, links, mix, .. }, level) = (self, self.level());
        match self.actor.as_str() {
            "crew" => json!({"name": id, "members": links, "level": level, "mix": mix}),
            "archive" => json!({"name": id, "subject": links.first(), "level": level, "mix": mix}),
            "gauge" => json!({"tag": id, "readings": self.bumps.len(), "level": level}),
            "shadow" => json!({"tag": id, "level": level}),
            _ => json!({"tag": id, "level": level, "mix": mix}),
        }
    }

    fn follows(&self, unit: &str) -> bool {
        self.links.contains(unit) || (self.id == unit && matches!(self.actor.as_str(), "gauge" | "shadow"))
    }

    fn bump(&mut self, by: i64) {
        self.bumps.push(by);
        self.mix = (self.mix * 31 + by) % 1_000_003;
    }

    fn apply(&mut self, entry: &Entry) {
        match entry.name.as_str() {
            "bumped" => self.bump(entry.data["by"].as_i64().unwrap()),
            "reported" => {
                assert_eq!(entry.data["level"], self.level(), "a decision missed an event that the log has before it");
                self.mix = (self.mix * 31 + self.level()) % 1_000_003;
            }
            "enlisted" => drop(self.links.insert(entry.text("tag").unwrap().into())),
            "dismissed" => drop(self.links.remove(entry.text("tag").unwrap())),
            "studied" => self.links = entry.text("tag").into_iter().map(Into::into).collect(),
            _ => {}
        }
    }
}

/// Every actor that has been reached. Each keeps its place through renames.
#[derive(Clone, Default)]
pub struct Fleet(Vec<Naive>);

impl Fleet {
    /// The place of the actor that has this id now.
    pub fn place(&self, actor: &str, id: &str) -> Option<usize> {
        self.0.iter().position(|naive| naive.id == id && naive.actor == actor)
    }

    /// The actor with this id, or a new one.
    pub fn get(&self, actor: &str, id: &str) -> Naive {
        // Until it has an event of its own, a shadow has seen what the gauge has.
        let place = self.place(actor, id).or_else(|| self.place("gauge", id).filter(|_| actor == "shadow"));
        Naive { actor: actor.into(), id: id.into(), ..place.map(|place| self.0[place].clone()).unwrap_or_default() }
    }

    /// The place of the actor with an id, which holds that id from now on.
    pub fn claim(&mut self, actor: &str, id: &str) -> usize {
        self.place(actor, id).unwrap_or_else(|| {
            self.0.push(self.get(actor, id));
            self.0.len() - 1
        })
    }

    /// Applies the next event of the log to its actor, and to those that follow that actor.
    pub fn apply(&mut self, entry: &Entry) {
        let place = self.claim(&entry.actor, &entry.id);
        let own = &mut self.0[place];
        let new_subject = entry.text("tag").filter(|tag| entry.name == "studied" && !own.follows(tag));
        own.apply(entry);
        (own.id, own.own_events) = (entry.id_after().into(), own.own_events + 1);
        let bumps = own.bumps.len();

        if let Some(unit) = new_subject.and_then(|tag| self.place("unit", tag)) {
            let (history, archive) = (self.0[unit].bumps.clone(), &mut self.0[place]);
            let read = archive.read.insert(unit, history.len()).unwrap_or_default();
            history[read..].iter().for_each(|by| archive.bump(*by));
        }
        if entry.actor == "unit" {
            self.claim("gauge", &entry.id);
            for follower in self.0.iter_mut().filter(|naive| naive.follows(&entry.id)) {
                follower.apply(entry);
                follower.read.insert(place, bumps);
            }
        }
    }
}
