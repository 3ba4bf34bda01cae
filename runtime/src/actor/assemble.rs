//! Start-up: joins the actors' tables, and checks what no single macro could see.

use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::Xxh3;

use super::{Dependencies, Event, Kind, Registry, Route, Taker, Wiring};
use crate::base::{CommandMeters, ErrorKind, Result, guard};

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

/// Builds the registry from the result of [`with_companions`], or reports every problem at once.
pub(crate) fn assemble(
    wirings: Vec<Wiring>,
    mut upcasters: Vec<Upcaster>,
    dependencies: &Dependencies,
) -> Result<Registry> {
    let mut problems = Vec::new();
    if wirings.is_empty() {
        problems.push("the runtime has no actor; add one with `.actor::<A>()`".to_owned());
    }
    for pair in wirings.windows(2).filter(|pair| pair[0].model.name == pair[1].model.name) {
        let (first, second, name) = (pair[0].rust_name, pair[1].rust_name, pair[0].model.name);
        problems.push(format!("`{first}` and `{second}` are both named `{name}`; a runtime takes one actor of a name"));
    }

    let stored: HashMap<TypeId, (Arc<str>, u64)> =
        wirings.iter().map(|wiring| (wiring.type_id, (stored_name(wiring), own_fingerprint(wiring)))).collect();
    let mut kinds = Vec::new();
    for wiring in wirings {
        check_needs(&wiring, &stored, dependencies, &mut problems);
        kinds.push(Arc::new(kind(wiring, &stored, &mut upcasters, &mut problems)));
    }
    for Upcaster { rust_name, from, .. } in upcasters {
        problems.push(format!(
            "the upcaster of `{rust_name}` from revision {from} would never run: it is given twice, the event's \
             revision is not above {from}, or its actor is not in the runtime"
        ));
    }

    let topics = routes(&kinds, &mut problems);
    if !problems.is_empty() {
        return Err(ErrorKind::Configuration.because(problems.join("\n")));
    }
    let routes = topics.values().map(|route| (route.owner.entry().type_id, Arc::clone(route))).collect();
    let mut events = HashMap::new();
    for kind in &kinds {
        let own = kind.wiring.events.iter().enumerate();
        events.extend(own.map(|(index, event)| (event.type_id, (Arc::clone(kind), index))));
    }
    Ok(Registry { kinds, routes, topics, events })
}

/// Each type once, with all that it emits to, aggregates or shares a topic with, in order of name.
pub(crate) fn with_companions(given: &[fn() -> Wiring]) -> Vec<Wiring> {
    let mut waiting: Vec<Wiring> = given.iter().map(|wiring| wiring()).collect();
    let mut all: Vec<Wiring> = Vec::new();
    while let Some(wiring) = waiting.pop() {
        let known = |actor| all.iter().any(|other: &Wiring| other.type_id == actor);
        if !known(wiring.type_id) {
            for companion in &wiring.companions {
                let waits = waiting.iter().any(|other| other.type_id == companion.actor);
                if companion.actor != wiring.type_id && !known(companion.actor) && !waits {
                    waiting.push((companion.wiring)());
                }
            }
            all.push(wiring);
        }
    }
    all.sort_by_key(|wiring| (wiring.model.name, wiring.rust_name));
    all
}

fn stored_name(wiring: &Wiring) -> Arc<str> {
    format!("{}.{}", wiring.model.namespace, wiring.model.name).into()
}

fn own_fingerprint(wiring: &Wiring) -> u64 {
    combine(wiring.fingerprints.clone())
}

/// The order of the parts does not matter.
fn combine(mut parts: Vec<u64>) -> u64 {
    parts.sort_unstable();
    let mut hasher = Xxh3::new();
    parts.iter().for_each(|part| hasher.update(&part.to_le_bytes()));
    hasher.digest()
}

fn check_needs(
    wiring: &Wiring,
    stored: &HashMap<TypeId, (Arc<str>, u64)>,
    dependencies: &Dependencies,
    problems: &mut Vec<String>,
) {
    let name = wiring.model.name;
    let missing = wiring.dependencies.iter().filter(|(dependency, _)| !dependencies.contains(*dependency));
    let missing = missing.map(|(_, dependency)| {
        format!("a handler of `{name}` needs a `{dependency}`; give one to the builder with `.dependency(…)`")
    });
    let unlinked = (wiring.source_events.iter())
        .filter(|(_, actor, _)| wiring.sources.iter().all(|source| source.actor != *actor))
        .filter_map(|(_, actor, _)| stored.get(actor))
        .map(|(source, _)| format!("`{name}` handles events of `{source}` but does not aggregate from it"));
    for problem in missing.chain(unlinked) {
        if !problems.contains(&problem) {
            problems.push(problem);
        }
    }
}

fn kind(
    wiring: Wiring,
    stored: &HashMap<TypeId, (Arc<str>, u64)>,
    upcasters: &mut Vec<Upcaster>,
    problems: &mut Vec<String>,
) -> Kind {
    let (mut events_by_type, mut upcasts) = (HashMap::new(), HashMap::new());
    for (index, event) in wiring.events.iter().enumerate() {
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
    let sources = || wiring.sources.iter().filter_map(|source| stored.get(&source.actor));
    Kind {
        name: stored_name(&wiring),
        fingerprint: combine(sources().map(|(_, part)| *part).chain([own_fingerprint(&wiring)]).collect()),
        source_names: sources().map(|(name, _)| Arc::clone(name)).collect(),
        search_paths: wiring.model.searchable.iter().map(|field| field.path.into()).collect(),
        events_by_type,
        upcasts,
        wiring,
    }
}

fn routes(kinds: &[Arc<Kind>], problems: &mut Vec<String>) -> HashMap<String, Arc<Route>> {
    let mut takers: BTreeMap<&str, Vec<Taker>> = BTreeMap::new();
    for kind in kinds {
        for (command, entry) in kind.wiring.commands.iter().enumerate() {
            takers.entry(&entry.topic).or_default().push(Taker { kind: Arc::clone(kind), command });
        }
    }
    let mut routes = HashMap::new();
    for (topic, mut others) in takers {
        let owner = others.iter().position(|taker| taker.entry().owner == taker.kind.wiring.type_id);
        let owner = others.remove(owner.unwrap_or(0));
        for other in &others {
            let (first, second) = (owner.kind.short_name(), other.kind.short_name());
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
        routes.insert(topic.to_owned(), Arc::new(Route { owner, others, meters: CommandMeters::new(topic) }));
    }
    routes
}
