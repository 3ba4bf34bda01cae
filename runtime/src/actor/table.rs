//! The dispatch table that `Actor::wire` fills, and the functions that erase its types.

use std::any::{Any, TypeId, type_name};
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use xxhash_rust::xxh3::xxh3_64;

use super::erased::{ArmResult, Collect, CommandEntry, Companion, DecodeAny, RowKind, RowRule, SourceEntry};
use super::reach::Reach;
use super::resolver::box_resolver;
use super::traits::Reply;
use super::{
    Actor, AnyMessage, AnyRejection, AnyState, Applies, Arms, Branch, Command, Context, DispatchTable, Event,
    EventEntry, Handles, Message, State, Stop,
};
use crate::adapter::EXISTS;
use crate::base::Fault;
use crate::model::{
    ActorModel, Disjoint, Field, Key, MergePolicy, MessageModel, Searchable, SearchableField, Transition,
};

/// Collects the settings and handlers of actor `A`. The calls may come in any order.
pub struct Table<A> {
    table: DispatchTable,
    actor: PhantomData<fn() -> A>,
}

impl DispatchTable {
    pub(crate) fn of<A: Actor>() -> Self {
        let table = Self {
            type_id: TypeId::of::<A>(),
            rust_name: type_name::<A>(),
            model: ActorModel::new(A::NAMESPACE, A::NAME),
            fingerprints: Vec::new(),
            initial: |id| Ok(Arc::new(A::initial(id)?)),
            decode_state: |json| Ok(Arc::new(A::from_json(json)?)),
            decode_rejection: |json| Ok(Arc::new(serde_json::from_str::<A::Rejection>(json)?)),
            commands: Vec::new(),
            events: Vec::new(),
            sources: Vec::new(),
            source_events: Vec::new(),
            row_rules: vec![index_rule::<A>(EXISTS, |_, keys| keys.push(Key::text("")))],
            resolver: None,
            migrate_pruned: None,
            companions: Vec::new(),
            reach: Reach::default(),
            dependencies: Vec::new(),
        };
        let mut table = Table { table, actor: PhantomData };
        A::wire(&mut table);
        table.table.fingerprints.extend(table.table.model.shapes());
        table.table
    }
}

impl<A: Actor> Table<A> {
    /// Describes the state: its doc comment, the identifying field and all fields.
    pub fn state(&mut self, doc: &'static str, identified_by: &'static str, fields: Vec<Field>) {
        let model = &mut self.table.model;
        (model.doc, model.identified_by, model.fields) = (doc, identified_by, fields);
    }

    /// Adds to the fingerprint, which covers whatever decides the folded state or its search keys.
    pub fn fingerprint(&mut self, part: u64) {
        self.table.fingerprints.push(part);
    }

    /// Adds the definitions of the Rust types that the state or the events hold to the fingerprint.
    pub fn definitions(&mut self, gather: fn(&mut crate::model::Definitions)) {
        let mut found = crate::model::Definitions::new();
        gather(&mut found);
        self.table.fingerprints.extend(found.into_values());
    }

    /// Sets `eventThreshold`.
    pub fn event_threshold(&mut self, events: u64) {
        self.table.model.event_threshold = events.max(1);
    }

    /// Turns on `snapshotOnRead`.
    pub fn snapshot_on_read(&mut self) {
        self.table.model.snapshot_on_read = true;
    }

    /// Turns on `storeEventPack`.
    pub fn store_event_pack(&mut self) {
        self.table.model.store_event_pack = true;
    }

    /// Merges by [`MergePolicy::LastWriterWins`].
    pub fn last_writer_wins(&mut self) {
        self.table.model.merge = MergePolicy::LastWriterWins;
        self.fingerprint(xxh3_64(b"lastWriterWins"));
    }

    /// Merges by [`MergePolicy::Resolver`].
    pub fn resolver(&mut self, resolve: fn(&A, &[Branch<A>]) -> A) {
        (self.table.model.merge, self.table.resolver) = (MergePolicy::Resolver, Some(box_resolver(resolve)));
        self.fingerprint(xxh3_64(b"resolver"));
    }

    /// Chooses [`Disjoint::SetAside`].
    pub fn set_aside_disjoint(&mut self) {
        self.table.model.disjoint = Disjoint::SetAside;
        self.fingerprint(xxh3_64(b"setAside"));
    }

    /// Lists the values of `state`, the initial one first.
    pub fn states(&mut self, names: &[&'static str]) {
        self.table.model.states = names.to_vec();
    }

    /// Adds an arrow to the state diagram. No `from` means any state.
    pub fn transition(&mut self, from: Option<&'static str>, event: &'static str, to: &'static str) {
        self.table.model.transitions.push(Transition { from, event, to });
    }

    /// Takes a command, its own or another actor's.
    pub fn command<C: Command>(&mut self)
    where
        A: Handles<C>,
    {
        let topic = format!("{}.{}", C::PREFIX, C::NAME);
        self.requires::<C::Actor>();
        self.table.model.commands.push(describe::<C>(&topic));
        self.table.commands.push(CommandEntry {
            type_id: TypeId::of::<C>(),
            topic,
            owner: TypeId::of::<C::Actor>(),
            shared: C::Reply::SHARED,
            decode: decode::<C>,
            select: select::<A, C>,
            run: run::<A, C>,
        });
    }

    /// Declares one of its own events.
    pub fn event<E: Event<Actor = A>>(&mut self)
    where
        A: Applies<E>,
    {
        let qualify = |name: &str| format!("{}.{name}", A::NAME);
        self.table.model.events.push(describe::<E>(&qualify(E::NAME)));
        self.table.events.push(EventEntry {
            type_id: TypeId::of::<E>(),
            event_type: qualify(E::NAME).into(),
            former_types: E::WAS.iter().map(|name| qualify(name)).collect(),
            revision: E::REVISION,
            decode: decode::<E>,
            apply: apply::<A, E>,
            decode_any: |json| Ok(Box::new(Into::<A::Event>::into(serde_json::from_str::<E>(json)?))),
        });
    }

    /// Aggregates actors of type `S`. `ids` pushes the business ids that a state names; empty ones are ignored.
    ///
    /// Start-up refuses a [`Table::source_event`] whose actor has no such call.
    pub fn source<S: Actor>(&mut self, with_history: bool, ids: fn(&A, &mut Vec<String>)) {
        self.requires::<S>();
        self.table.model.aggregate_from.push(<S as State>::NAME);
        self.table.sources.push(SourceEntry { actor: TypeId::of::<S>(), with_history, ids: collect(ids) });
    }

    /// Handles an event of a source.
    pub fn source_event<E: Event>(&mut self)
    where
        A: Applies<E>,
    {
        self.requires::<E::Actor>();
        self.table.source_events.push((TypeId::of::<E>(), TypeId::of::<E::Actor>(), apply::<A, E>));
    }

    /// Indexes the values of type `T` at a dotted path. `many` says that the path crosses a list or a set.
    pub fn searchable<T: Searchable>(&mut self, path: &'static str, many: bool, keys: fn(&A, &mut Vec<Key>)) {
        self.table.model.searchable.push(SearchableField { path, value_type: T::describe(), many });
        self.table.row_rules.push(index_rule(path, keys));
    }

    /// Registers `B` whenever `A` is: `A` emits to it, or it takes one of `A`'s topics.
    pub fn requires<B: Actor>(&mut self) {
        self.table.companions.push(Companion { actor: TypeId::of::<B>(), table: DispatchTable::of::<B> });
    }

    /// Says that a command may address an event to an actor of type `B`, which may be `A`.
    pub fn emits_to<B: Actor>(&mut self) {
        self.requires::<B>();
        self.table.reach.emits_to.push(TypeId::of::<B>());
    }

    /// Says that an event may change the identifying field.
    pub fn may_rename(&mut self) {
        self.table.reach.renames = true;
    }

    /// Lists, by their Rust names, the only fields that events may change.
    pub fn may_change(&mut self, members: &'static [&'static str]) {
        self.table.reach.changed_members = members;
    }

    /// Gives the Rust name of the identifying field.
    pub fn id_member(&mut self, member: &'static str) {
        self.table.reach.id_member = member;
    }

    /// Makes start-up fail unless the builder was given a `T`.
    pub fn dependency<T: Send + Sync + 'static>(&mut self) {
        self.table.dependencies.push((TypeId::of::<T>(), type_name::<T>()));
    }
}

fn describe<M: Message>(name: &str) -> MessageModel {
    MessageModel { name: name.to_owned(), doc: M::DOC, fields: M::fields() }
}

fn decode<M: Message>(json: &str) -> serde_json::Result<Box<dyn AnyMessage>> {
    Ok(Box::new(serde_json::from_str::<M>(json)?))
}

fn collect<A: Actor, T: 'static>(push: fn(&A, &mut Vec<T>)) -> Collect<T> {
    Box::new(move |state, values| {
        if let Some(state) = (state as &dyn Any).downcast_ref() {
            push(state, values);
        }
    })
}

fn index_rule<A: Actor>(field: &str, keys: fn(&A, &mut Vec<Key>)) -> RowRule {
    RowRule { kind: RowKind::Index, name: field.into(), keys: collect(keys) }
}

fn cast<T: 'static>(value: &dyn Any) -> Result<&T, Fault> {
    value.downcast_ref().ok_or_else(miswired::<T>)
}

fn miswired<T>() -> Fault {
    Fault::new(format!("the dispatch table expected a `{}`", type_name::<T>()))
}

fn select<A: Handles<C>, C: Command>(
    state: &dyn AnyState,
    command: &dyn AnyMessage,
    context: &Context,
) -> Result<Arms, Fault> {
    cast::<A>(state)?.select(cast(command)?, context)
}

fn run<'a, A: Handles<C>, C: Command>(
    state: &'a dyn AnyState,
    arm: u32,
    command: &'a dyn AnyMessage,
    context: &'a mut Context,
) -> BoxFuture<'a, ArmResult> {
    Box::pin(async move {
        let (state, command) = (cast::<A>(state)?, cast::<C>(command)?);
        state.run(arm, command, context).await.map_err(|stop| match stop {
            Stop::Reject(rejection) => Stop::Reject(Arc::new(rejection) as Arc<dyn AnyRejection>),
            Stop::Fault(fault) => Stop::Fault(fault),
        })
    })
}

fn apply<A: Applies<E>, E: Event>(state: &mut dyn AnyState, event: &dyn AnyMessage) -> Result<(), Fault> {
    let state = (state as &mut dyn Any).downcast_mut::<A>().ok_or_else(miswired::<A>)?;
    state.apply(cast(event)?)
}

/// The decoder of one of `A`'s events into `A::Event`. Statics cannot be generic, hence one map for all actors.
pub(super) fn event_decoder<A: Actor>(event_type: &str) -> Option<DecodeAny> {
    static EVENTS: Mutex<BTreeMap<TypeId, Vec<EventEntry>>> = Mutex::new(BTreeMap::new());
    let mut events = crate::base::lock(&EVENTS);
    let events = events.entry(TypeId::of::<A>()).or_insert_with(|| DispatchTable::of::<A>().events);
    events.iter().find(|event| *event.event_type == *event_type).map(|event| event.decode_any)
}
