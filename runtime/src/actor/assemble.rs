//! Start-up: joins the actors' tables, and checks what no single macro could see.

use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::Xxh3;

use super::features::check_features;
use super::{ActorType, Dependencies, DispatchTable, Event, Recipient, Registry, Route};
use crate::base::{Result, guard};

pub(super) type Upcast = Box<dyn Fn(&str) -> Result<String, String> + Send + Sync>;

/// Turns one revision of an event's payload into the next.
pub(crate) struct Upcaster {
    event: TypeId,
    rust_name: &'static str,
    from: u32,
    upcast: Upcast,
}

impl Upcaster {
    pub(crate) fn new<E: Event, Old: DeserializeOwned, New: Serialize>(
        from: u32,
        upcast: impl Fn(Old) -> New + Send + Sync + 'static,
    ) -> Self {
        let upcast: Upcast = Box::new(move |data| {
            let upcast = || serde_json::to_string(&upcast(serde_json::from_str(data)?));
            guard::catch(upcast).map_err(|fault| fault.to_string())?.map_err(|error| error.to_string())
        });
        Self { event: TypeId::of::<E>(), rust_name: type_name::<E>(), from, upcast }
    }
}

/// Builds the registry from the result of [`with_companions`], and lists every problem that should stop a start.
pub(crate) fn assemble(
    tables: Vec<DispatchTable>,
    mut upcasters: Vec<Upcaster>,
    dependencies: &Dependencies,
) -> (Registry, Vec<String>) {
    let mut problems = Vec::new();
    if tables.is_empty() {
        problems.push("the runtime has no actor; add one with `.actor::<A>()`".to_owned());
    }
    for pair in tables.windows(2).filter(|pair| pair[0].model.name == pair[1].model.name) {
        let (first, second, name) = (pair[0].rust_name, pair[1].rust_name, pair[0].model.name);
        problems.push(format!("`{first}` and `{second}` are both named `{name}`; a runtime takes one actor of a name"));
    }

    let stored: HashMap<TypeId, (Arc<str>, u64)> =
        tables.iter().map(|table| (table.type_id, (stored_name(table), own_fingerprint(table)))).collect();
    let mut types = Vec::new();
    for table in tables {
        check_needs(&table, &stored, dependencies, &mut problems);
        check_features(&table.model, &mut problems);
        types.push(Arc::new(actor_type(table, &stored, &mut upcasters, &mut problems)));
    }
    for Upcaster { rust_name, from, .. } in upcasters {
        problems.push(format!(
            "the upcaster of `{rust_name}` from revision {from} would never run: it is given twice, the event's \
             revision is not above {from}, or its actor is not in the runtime"
        ));
    }

    let topics = routes(&types, &mut problems);
    let routes = topics.values().map(|route| (route.owner.entry().type_id, Arc::clone(route))).collect();
    let mut events = HashMap::new();
    for actor_type in &types {
        let own = actor_type.table.events.iter().enumerate();
        events.extend(own.map(|(index, event)| (event.type_id, (Arc::clone(actor_type), index))));
    }
    (Registry { types, routes, topics, events }, problems)
}

/// Each type once, with all that it emits to, aggregates or shares a topic with, in order of name.
pub(crate) fn with_companions(given: &[fn() -> DispatchTable]) -> Vec<DispatchTable> {
    let mut waiting: Vec<DispatchTable> = given.iter().map(|table| table()).collect();
    let mut all: Vec<DispatchTable> = Vec::new();
    while let Some(table) = waiting.pop() {
        let known = |actor| all.iter().any(|other: &DispatchTable| other.type_id == actor);
        if !known(table.type_id) {
            for companion in &table.companions {
                let waits = waiting.iter().any(|other| other.type_id == companion.actor);
                if companion.actor != table.type_id && !known(companion.actor) && !waits {
                    waiting.push((companion.table)());
                }
            }
            all.push(table);
        }
    }
    all.sort_by_key(|table| (table.model.name, table.rust_name));
    all
}

fn stored_name(table: &DispatchTable) -> Arc<str> {
    format!("{}.{}", table.model.namespace, table.model.name).into()
}

fn own_fingerprint(table: &DispatchTable) -> u64 {
    combine(table.fingerprints.clone())
}

/// The order of the parts does not matter.
fn combine(mut parts: Vec<u64>) -> u64 {
    parts.sort_unstable();
    let mut hasher = Xxh3::new();
    parts.iter().for_each(|part| hasher.update(&part.to_le_bytes()));
    hasher.digest()
}

fn check_needs(
    table: &DispatchTable,
    stored: &HashMap<TypeId, (Arc<str>, u64)>,
    dependencies: &Dependencies,
    problems: &mut Vec<String>,
) {
    let name = table.model.name;
    let missing = table.dependencies.iter().filter(|(dependency, _)| !dependencies.contains(*dependency));
    let missing = missing.map(|(_, dependency)| {
        format!("a handler of `{name}` needs a `{dependency}`; give one to the builder with `.dependency(…)`")
    });
    let unlinked = (table.source_events.iter())
        .filter(|(_, actor, _)| table.sources.iter().all(|source| source.actor != *actor))
        .filter_map(|(_, actor, _)| stored.get(actor))
        .map(|(source, _)| format!("`{name}` handles events of `{source}` but does not aggregate from it"));
    for problem in missing.chain(unlinked) {
        if !problems.contains(&problem) {
            problems.push(problem);
        }
    }
}

fn actor_type(
    table: DispatchTable,
    stored: &HashMap<TypeId, (Arc<str>, u64)>,
    upcasters: &mut Vec<Upcaster>,
    problems: &mut Vec<String>,
) -> ActorType {
    let (mut events_by_type, mut upcasts) = (HashMap::new(), HashMap::new());
    for (index, event) in table.events.iter().enumerate() {
        for stored_type in event.former_types.iter().map(String::as_str).chain([&*event.event_type]) {
            if events_by_type.insert(stored_type.to_owned(), index).is_some() {
                problems.push(format!("two events are stored as `{stored_type}`"));
            }
        }
        for from in 1..event.revision {
            match upcasters.iter().position(|upcaster| upcaster.event == event.type_id && upcaster.from == from) {
                Some(found) => drop(upcasts.insert((index, from), upcasters.swap_remove(found).upcast)),
                None => {
                    problems.push(format!(
                        "`{}` is at revision {}, and has no upcaster from revision {from}; add `.upcast::<…>({from}, …)` \
                         to the builder",
                        event.event_type, event.revision
                    ));
                    break;
                }
            }
        }
    }
    let sources = || table.sources.iter().filter_map(|source| stored.get(&source.actor));
    ActorType {
        name: stored_name(&table),
        fingerprint: combine(sources().map(|(_, part)| *part).chain([own_fingerprint(&table)]).collect()),
        source_names: sources().map(|(name, _)| Arc::clone(name)).collect(),
        row_kinds: table.row_rules.iter().map(|rule| rule.kind).collect(),
        events_by_type,
        upcasts,
        table,
    }
}

fn routes(types: &[Arc<ActorType>], problems: &mut Vec<String>) -> HashMap<String, Arc<Route>> {
    let mut recipients: BTreeMap<&str, Vec<Recipient>> = BTreeMap::new();
    for actor_type in types {
        for (command, entry) in actor_type.table.commands.iter().enumerate() {
            recipients.entry(&entry.topic).or_default().push(Recipient { actor_type: Arc::clone(actor_type), command });
        }
    }
    let mut routes = HashMap::new();
    for (topic, mut others) in recipients {
        let owner = others.iter().position(|recipient| recipient.entry().owner == recipient.actor_type.table.type_id);
        let owner = others.remove(owner.unwrap_or(0));
        for other in &others {
            let (first, second) = (owner.actor_type.short_name(), other.actor_type.short_name());
            if other.entry().type_id != owner.entry().type_id {
                problems.push(format!(
                    "`{first}` and `{second}` each declare a command `{topic}`; one must take the other's"
                ));
            } else if !owner.entry().shared {
                problems.push(format!(
                    "`{second}` takes `{topic}` too, so sending it has several outcomes; mark it `shared` in `{first}`"
                ));
            }
        }
        routes.insert(topic.to_owned(), Arc::new(Route::new(owner, others)));
    }
    routes
}
