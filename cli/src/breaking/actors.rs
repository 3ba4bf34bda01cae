//! Compares two releases of one actor, member by member.

use std::collections::HashSet;

use ensue_dsl::Location;
use ensue_dsl::model::{Actor, Field, Handler, Message, MessageId, MessageKind, Model, Source, Statement, Type};

use super::behavior::Behavior;
use super::shapes::{Role, Shapes};
use super::{Declared, Findings, Harm, answers_to};

const KEEP_HISTORY: &str = "to leave the past as it was, keep this and emit a new kind of event; if the change is meant \
                            for old events too, pass `--allow replay`";
const MEANT: &str = "if every existing actor should change, pass `--allow replay`";

pub(super) fn removed(actor: &Actor, findings: &mut Findings) {
    let (name, change) =
        (&actor.name, format!("actor `{}` of `{}` was removed or renamed", actor.name, actor.namespace));
    if !actor.events.is_empty() {
        let advice =
            format!("its events are stored under `{name}`; keep that name, and mark events `retired` to wind it down");
        findings.add(Harm::Stored, Location::Nowhere, &change, advice);
    }
    findings.add(Harm::Callers, Location::Nowhere, &change, "keep it until nothing sends to it or fetches it");
}

pub(super) fn compare(before: &Declared<'_>, after: &Declared<'_>, findings: &mut Findings) {
    let (old, new) = (before.actor(), after.actor());
    let (old_model, new_model) = (&before.compiled.model, &after.compiled.model);
    let mut pair = Pair { old_model, new_model, old, new, findings };
    if new.external {
        let advice = "replay a copy of the stored events with the new code, then pass `--allow replay`";
        return pair.add(Harm::Replay, "is now `extern`, and cannot be compared", advice);
    }
    pair.identity();
    pair.state();
    pair.merging();
    pair.sources();
    old.events.iter().for_each(|event| pair.event(event));
    pair.event_handlers();
    pair.commands();
    pair.rejections();
}

struct Pair<'a> {
    old_model: &'a Model,
    new_model: &'a Model,
    old: &'a Actor,
    new: &'a Actor,
    findings: &'a mut Findings,
}

impl<'a> Pair<'a> {
    /// A finding on the actor as a whole.
    fn add(&mut self, harm: Harm, change: &str, advice: impl Into<String>) {
        self.findings.add(harm, self.new.name.location, &format!("`{}` {change}", self.new.name), advice);
    }

    fn fields(&mut self, role: Role, subject: String, at: Location, old: &[Field], new: &[Field]) {
        let (behavior, seen) = (self.behavior(), HashSet::new());
        Shapes { behavior, role, subject, seen, findings: self.findings }.fields("", at, old, new);
    }

    fn behavior(&self) -> Behavior<'a> {
        Behavior::new([self.old_model, self.new_model], [self.old, self.new])
    }

    fn identity(&mut self) {
        let (old, new) = (self.old, self.new);
        if old.namespace != new.namespace && !old.events.is_empty() {
            let change = format!("moved from the namespace `{}` to `{}`", old.namespace, new.namespace);
            let advice =
                format!("its events are stored under `{}`; keep that, and rename the module with `use`", old.namespace);
            self.add(Harm::Stored, &change, advice);
        }
        let (Some(before), Some(after)) = (old.id_field(), new.id_field()) else { return };
        if !answers_to(&after.name, &after.was, &before.name.text) {
            let change = format!("is identified by `{}` instead of `{}`", after.name, before.name);
            let advice = format!(
                "stored ids would be taken for it; if it is only renamed, write `was {}` after its type",
                before.name
            );
            self.add(Harm::Stored, &change, advice);
        } else if before.ty != after.ty && after.ty != Type::String {
            let change = format!(
                "has ids of type `{}` instead of `{}`",
                self.new_model.show(&after.ty),
                self.old_model.show(&before.ty)
            );
            self.add(
                Harm::Stored,
                &change,
                "actors with other ids could not be reached; keep the type, or use `string`",
            );
        }
    }

    fn state(&mut self) {
        let (old, new) = (self.old, self.new);
        self.fields(Role::State, format!("the state of `{}`", new.name), new.name.location, &old.fields, &new.fields);
        for before in &old.fields {
            if let Some(after) = new.fields.iter().find(|it| answers_to(&it.name, &it.was, &before.name.text))
                && new.id_field().is_none_or(|id| id.name.text != after.name.text)
                && !self.behavior().same_start(before, after)
            {
                let change = format!("`{}` of `{}` starts at another value", after.name, new.name);
                let advice =
                    format!("give it its former start as a default, and set the new one in a new event; {MEANT}");
                self.findings.add(Harm::Replay, after.name.location, &change, advice);
            }
        }
        for path in old.searchable.iter().filter(|path| new.searchable.iter().all(|it| it.name.text != path.name.text))
        {
            let change = format!("can no longer be searched by `{}`", path.name);
            self.add(Harm::Callers, &change, "keep it in `searchableBy` until no query uses it");
        }
        if old.revision != new.revision {
            self.add(Harm::Replay, "has a new `revision`, which stands for a change to its Rust code", MEANT);
        }
    }

    fn merging(&mut self) {
        let advice = "only replicas are affected: what they merged is merged anew, and they differ until all run this \
                      release; if that is meant, pass `--allow replay`";
        let [before, after] = [self.old, self.new].map(|actor| actor.merge.unwrap_or_default().word());
        if before != after {
            self.add(Harm::Replay, &format!("has `merge {after}` instead of `merge {before}`"), advice);
        }
        if self.old.sets_aside_disjoint != self.new.sets_aside_disjoint {
            self.add(Harm::Replay, "has another choice for `disjoint`", advice);
        }
    }

    fn sources(&mut self) {
        let behavior = self.behavior();
        for before in &self.old.sources {
            let name = &self.old_model[before.actor].name;
            let same_link = |after: &Source| match (&before.by, &after.by) {
                (Some(ours), Some(theirs)) => behavior.same_path(&ours.name.text, &theirs.name.text),
                (ours, theirs) => ours.is_none() && theirs.is_none(),
            };
            if let Some(after) = self.new.sources.iter().find(|it| self.new_model[it.actor].name.text == name.text)
                && (before.with_history != after.with_history || !same_link(after))
            {
                let change = format!("`{}` follows other events of `{name}`", self.new.name);
                self.findings.add(
                    Harm::Replay,
                    after.location,
                    &change,
                    format!("keep `by` and `withHistory`; {MEANT}"),
                );
            }
        }
    }

    fn event(&mut self, before: &Message) {
        let successor = |name: &str| self.new.events.iter().find(|event| answers_to(&event.name, &event.was, name));
        let (name, kept) = (&before.name, successor(&before.name.text));
        let Some(after) = kept else {
            let advice = format!(
                "if it was renamed, write `was {name}` after the new one's fields; otherwise keep it as `retired event {name}`"
            );
            return self.add(Harm::Stored, &format!("no longer has the event `{name}`"), advice);
        };
        let (subject, at) = (format!("event `{}.{}`", self.new.name, after.name), after.name.location);
        for former in before.was.iter().filter(|former| !answers_to(&after.name, &after.was, &former.text)) {
            let change = format!("{subject} no longer reads what was stored as `{former}`");
            self.findings.add(Harm::Stored, at, &change, format!("keep `was {former}`"));
        }
        let (from, to) = (before.revision, after.revision);
        if to < from {
            let change = format!("{subject} went back from revision {from} to {to}");
            self.findings.add(
                Harm::Stored,
                at,
                &change,
                format!("write `revision {}` and add an upcaster", u64::from(from) + 1),
            );
        } else if to > from {
            let change = format!("{subject} is upcast from revision {from} to {to}, by Rust code that is not compared");
            let advice = "give the builder an `upcast` for each step, test it, then pass `--allow replay`";
            self.findings.add(Harm::Replay, at, &change, advice);
        } else {
            self.fields(Role::Event { revision: to }, subject, at, &before.fields, &after.fields);
        }
    }

    /// Whether an old message and a new one are the same, perhaps renamed.
    fn corresponds(&self, before: MessageId, after: MessageId) -> bool {
        let (old, new) = (self.old_model, self.new_model);
        before.kind == after.kind
            && answers_to(&new[after].name, &new[after].was, &old[before].name.text)
            && old[before.actor].name.text == new[after.actor].name.text
    }

    fn successor(&self, before: &Handler) -> Option<&'a Handler> {
        self.new.handlers.iter().find(|after| self.corresponds(before.message, after.message))
    }

    fn event_handlers(&mut self) {
        let (old, new) = (self.old_model, self.new_model);
        for before in self.old.handlers_of(MessageKind::Event) {
            match self.successor(before) {
                Some(after) if !self.behavior().same_handler(before, after) => {
                    let change = format!("`{}` applies `{}` differently", self.new.name, new.topic(after.message));
                    self.findings.add(Harm::Replay, after.location, &change, KEEP_HISTORY);
                }
                None if old[before.message.actor].name.text != self.old.name.text => {
                    let change = format!("no longer applies `{}`", old.topic(before.message));
                    self.add(Harm::Replay, &change, format!("keep its `on` handler; {MEANT}"));
                }
                _ => {}
            }
        }
        for after in self.new.handlers_of(MessageKind::Event) {
            let mut earlier = old.actor_ids().flat_map(|actor| old.message_ids(actor, MessageKind::Event));
            if !self.old.handlers.iter().any(|before| self.corresponds(before.message, after.message))
                && let source = &new[after.message.actor].name.text
                && *source != self.new.name.text
                // A source that the old model did not import may have had the event all along.
                && (earlier.any(|before| self.corresponds(before, after.message))
                    || old.actors.iter().all(|actor| actor.name.text != *source))
            {
                let change = format!("`{}` now applies `{}`, stored ones too", self.new.name, new.topic(after.message));
                self.findings.add(
                    Harm::Replay,
                    after.location,
                    &change,
                    format!("handle a new kind of event instead; {MEANT}"),
                );
            }
        }
    }

    fn commands(&mut self) {
        for handler in self.old.handlers_of(MessageKind::Command) {
            let (before, topic) = (&self.old_model[handler.message], self.old_model.topic(handler.message));
            let Some(after) = self.successor(handler).map(|handler| &self.new_model[handler.message]) else {
                let advice = "keep it, beside any new command, until nothing sends it";
                self.add(Harm::Callers, &format!("no longer takes the command `{topic}`"), advice);
                continue;
            };
            let (subject, at) = (format!("command `{topic}`"), after.name.location);
            if before.shared != after.shared {
                let change = format!(
                    "{subject} is {} shared, so `send` returns another type",
                    if after.shared { "now" } else { "no longer" }
                );
                self.findings.add(
                    Harm::Callers,
                    at,
                    &change,
                    "use a command of another name, or change its callers in the same release",
                );
            }
            self.fields(Role::Command, subject, at, &before.fields, &after.fields);
        }
    }

    /// A rejection is stored only with the id of a shared command, which another actor may have accepted.
    fn rejections(&mut self) {
        for (index, before) in self.old.rejections.iter().enumerate() {
            let rejects =
                |statement: &Statement| matches!(statement, Statement::Reject(reason) if reason.message.index == index);
            let stored = (self.old.handlers_of(MessageKind::Command))
                .filter(|handler| self.old_model[handler.message].shared)
                .any(|handler| handler.external.is_some() || handler.statements().any(rejects));
            let name = &before.name;
            let Some(after) = self.new.rejections.iter().find(|after| after.name.text == name.text) else {
                let change = format!("no longer has the rejection `{name}`");
                let advice = format!("keep it declared, with `rejection {name}` and its fields");
                if stored {
                    self.add(Harm::Stored, &format!("{change}, which is kept with command ids"), &advice);
                }
                self.add(Harm::Callers, &change, advice);
                continue;
            };
            for role in [Role::Rejection].into_iter().chain(stored.then_some(Role::StoredRejection)) {
                let subject = format!("rejection `{name}` of `{}`", self.new.name);
                self.fields(role, subject, after.name.location, &before.fields, &after.fields);
            }
        }
    }
}
