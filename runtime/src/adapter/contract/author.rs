//! Builds well-formed batches, and remembers what a store must hold once they are committed.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use jiff::Timestamp;

use crate::adapter::{
    Batch, CommandKey, CommandRecord, Commit, Entry, Envelope, EventStore, Head, IndexWrite, Logged, Name, NameChange,
    Position, Tenure,
};
use crate::base::SystemId;

/// Makes the batches that a runtime would, for tests of an event store.
///
/// It assumes that each batch commits. Clone it to play a rival writer.
#[derive(Clone, Debug, Default)]
pub struct Author {
    batch: Batch,
    heads: HashMap<Name, Head>,
    versions: HashMap<SystemId, u64>,
    pub(super) log: Vec<Logged>,
    pub(super) tenures: Vec<Tenure>,
}

/// Ids ascend within a process, and differ between processes.
fn new_id<Id: From<u128>>() -> Id {
    static PROCESS: LazyLock<u64> = LazyLock::new(|| fastrand::u64(..));
    static COUNT: AtomicU64 = AtomicU64::new(0);
    (u128::from(*PROCESS) << 64 | u128::from(COUNT.fetch_add(1, Ordering::Relaxed))).into()
}

impl Author {
    /// The name of an actor.
    pub fn name(actor: &str, id: &str) -> Name {
        Name { actor: actor.into(), id: id.into() }
    }

    /// Makes the batch depend on a name's head.
    pub fn read(&mut self, name: &Name) -> &mut Self {
        // Searches from the end, since a name that is read again is usually the last one read.
        if !self.batch.expected.iter().rev().any(|(read, _)| read == name) {
            self.batch.expected.push((name.clone(), self.head(name)));
        }
        self
    }

    /// Adds an event with this JSON payload, and a new actor if the name is free.
    pub fn event(&mut self, name: &Name, data: &str) -> &mut Self {
        self.edited_event(name, |event| event.data = data.into())
    }

    /// Adds the record of a command id.
    pub fn command(&mut self, name: &Name, command_id: &str, body: &str) -> &mut Self {
        let key = CommandKey { name: name.clone(), command_id: command_id.into() };
        self.batch.unused_commands.push(key.clone());
        self.batch.commands.push(CommandRecord { key, body: body.into() });
        self
    }

    /// Ends the batch and starts another.
    pub fn batch(&mut self) -> Batch {
        let mut batch = std::mem::take(&mut self.batch);
        for event in &batch.events {
            if !batch.indexes.iter().any(|write| write.index == event.name.actor) {
                batch.indexes.push(IndexWrite { index: event.name.actor.clone(), fingerprint: None, entries: vec![] });
            }
        }
        batch
    }

    /// Commits the batch to a store that only this author has written to.
    pub(super) async fn commit(&mut self, store: &dyn EventStore) {
        let batch = self.batch();
        let after = (self.log.len() - batch.events.len()) as Position;
        assert_eq!(store.commit(&batch).await.unwrap(), Commit::Done { after });
    }

    pub(super) fn head(&self, name: &Name) -> Head {
        self.heads.get(name).copied().unwrap_or_default()
    }

    pub(super) fn edited_event(&mut self, name: &Name, edit: impl FnOnce(&mut Envelope)) -> &mut Self {
        let system_id = self.read(name).head(name).system_id.unwrap_or_else(|| self.take(name));
        let version = self.versions.entry(system_id).or_default();
        *version += 1;
        let mut event = Envelope {
            id: new_id(),
            name: name.clone(),
            system_id,
            version: *version,
            event_type: "account.deposited".into(),
            revision: 1,
            data: "{}".into(),
            created_at: self.now(),
            meta: r#"{"node":"a"}"#.into(),
        };
        edit(&mut event);
        self.heads.insert(name.clone(), Head { system_id: Some(system_id), last_event: Some(event.id) });
        let event = Arc::new(event);
        self.batch.events.push(event.clone());
        self.log.push(Logged { position: self.log.len() as Position + 1, event });
        self
    }

    /// Gives a free name to a new actor.
    pub(super) fn take(&mut self, name: &Name) -> SystemId {
        let system_id = new_id();
        self.read(name).change(name, system_id, true);
        self.heads.insert(name.clone(), Head { system_id: Some(system_id), last_event: None });
        system_id
    }

    /// Adds an event that moves an actor to a free name.
    pub(super) fn rename(&mut self, from: &Name, to: &Name) -> &mut Self {
        let head = self.read(to).event(from, r#"{"renamed":true}"#).head(from);
        let system_id = head.system_id.unwrap();
        self.change(from, system_id, false);
        self.change(to, system_id, true);
        self.heads.insert(from.clone(), Head { system_id: None, ..head });
        self.heads.insert(to.clone(), head);
        self
    }

    pub(super) fn index(&mut self, index: &str, fingerprint: u64, entries: Vec<Entry>) -> &mut Self {
        self.batch.indexes.push(IndexWrite { index: index.into(), fingerprint: Some(fingerprint), entries });
        self
    }

    fn change(&mut self, name: &Name, system_id: SystemId, taken: bool) {
        let (offset, at, position) = (self.batch.events.len() as u64, self.now(), self.log.len() as Position);
        self.batch.name_changes.push(NameChange { name: name.clone(), system_id, taken, offset, at });
        if taken {
            self.tenures.push(Tenure { name: name.clone(), system_id, after: position, taken_at: at, released: None });
        } else {
            self.tenures.iter_mut().rfind(|tenure| tenure.name == *name).unwrap().released = Some((position, at));
        }
    }

    /// A clock that stalls and runs backwards, since no order may depend on it.
    fn now(&self) -> Timestamp {
        Timestamp::from_microsecond(1_800_000_000_123_457 - self.log.len() as i64 / 3 * 1001).unwrap()
    }
}

pub(super) fn account(id: impl ToString) -> Name {
    Author::name("bank.account", &id.to_string())
}
