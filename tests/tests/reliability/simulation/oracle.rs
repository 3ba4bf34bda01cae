//! Runs the log's commands again, one at a time, and requires that this explains every answer.
//!
//! A call that stored something has its place in the log. Any other must be right at some moment between two commands,
//! no earlier than it was asked and no later than it was answered.

use std::collections::BTreeMap;

use ensue::adapter::Position;
use ensue::{ErrorKind, Recorded};
use ensue_tests::naive::{Entry, Fleet, IDS};

use super::decide::decide;
use super::journal::{Answer, CALL, Call, Command, Pages, Question};
use super::weather::Weather;

#[derive(Default)]
struct Oracle<'a> {
    fleet: Fleet,
    length: Position,
    /// For each command id that has applied, its command and the answer that a repeat must get.
    applied: BTreeMap<Key<'a>, (&'a Command, Answer)>,
    /// The answers that no moment has explained yet. A search has one for each id, since it is not one cut of the log.
    unexplained: Vec<(&'a Call, &'static str)>,
}

type Key<'a> = (&'static str, &'a str, &'a str);

fn key(command: &Command) -> Option<Key<'_>> {
    Some((command.actor(), &command.id, command.command_id.as_deref()?))
}

pub fn check(journal: &Pages, log: &[Recorded], weather: &Weather) {
    if let Some((guarantee, how)) = journal.broken.first() {
        broken!(guarantee, "{how}");
    }
    let positions: Vec<Position> = log.iter().map(Recorded::partition_sequence).collect();
    require!(6, positions.iter().copied().eq(1..=journal.length), "{} events are at {positions:?}", journal.length);
    for (position, id) in &journal.seen {
        require!(2, log[*position as usize - 1].id() == *id, "somebody saw an event {position} that the log lacks");
    }

    let events: Vec<(usize, &Recorded)> =
        log.iter().map(|event| (event.provenance().metadata[CALL].parse().unwrap(), event)).collect();
    let commands: Vec<_> = events.chunk_by(|a, b| a.0 == b.0).collect();
    let mut oracle = Oracle::default();
    for (number, call) in journal.calls.iter().enumerate() {
        let times = commands.iter().filter(|events| events[0].0 == number).count();
        require!(3, times <= 1, "the log has {times} stretches of {call:?}");
        weather.count(&describe(call, times == 1));
        match call.answer {
            Answer::Failed | Answer::Unknown | Answer::None => {}
            Answer::Ids(_) => oracle.unexplained.extend(IDS.map(|id| (call, id))),
            _ => oracle.unexplained.extend((times == 0).then_some((call, ""))),
        }
    }
    oracle.explain(true);
    for events in commands {
        oracle.run(&journal.calls[events[0].0], events.iter().map(|(_, event)| *event).collect());
    }
    if let Some((call, id)) = oracle.unexplained.first() {
        broken!(oracle.guarantee_of(call), "no moment explains {call:?} {id}");
    }
}

impl<'a> Oracle<'a> {
    fn run(&mut self, call: &'a Call, events: Vec<&Recorded>) {
        let Question::Send(command) = &call.question else { broken!(3, "{call:?} stored events") };
        let (at, stored) = (self.length, events.iter().map(|event| Entry::of(event)).collect::<Vec<_>>());
        let (expected, mut answer) = decide(&self.fleet, at, command);
        let is_repeat = key(command).is_some_and(|key| self.applied.contains_key(&key));
        require!(5, !is_repeat, "the command id of {call:?} applied again after {at}");
        require!(7, answer != Answer::Refused(ErrorKind::Unstorable), "{call:?} stored {stored:?}");
        let guarantee = if expected.is_empty() || expected.len() == stored.len() { 4 } else { 3 };
        require!(guarantee, stored == expected, "after {at}, {call:?} stored {stored:?}, not {expected:?}");
        match &call.answer {
            Answer::Unknown | Answer::None => {}
            Answer::Handled { .. } => require!(1, call.answer == answer, "{call:?} should have got {answer:?}"),
            _ => broken!(3, "{call:?} failed, and is stored after {at}"),
        }
        if let Answer::Handled { is_repeat, .. } = &mut answer {
            *is_repeat = true;
        }
        self.applied.extend(key(command).map(|key| (key, (command, answer))));

        self.fleet.claim(command.actor(), &command.id);
        for (entry, event) in stored.iter().zip(events) {
            self.fleet.apply(entry);
            self.length += 1;
            let number = self.fleet.get(&entry.actor, entry.id_after()).own_events;
            require!(6, event.sequence() == number, "{event:?} is not number {number} of its actor");
            self.explain(self.length == at + stored.len() as Position);
        }
    }

    fn explain(&mut self, is_between_commands: bool) {
        let mut unexplained = std::mem::take(&mut self.unexplained);
        unexplained.retain(|(call, id)| {
            let is_its_time = match call.question {
                Question::Fetch { as_of: Some(position), .. } => position == self.length,
                _ => is_between_commands && call.asked_at <= self.length && self.length <= call.answered_at,
            };
            !(is_its_time && self.explains(call, id))
        });
        self.unexplained = unexplained;
    }

    fn explains(&self, call: &'a Call, id: &str) -> bool {
        match (&call.question, &call.answer) {
            (Question::Fetch { actor, id, .. }, Answer::State(state)) => self.fleet.get(actor, id).json() == *state,
            (Question::Find { actor, least }, Answer::Ids(ids)) => {
                let times = ids.iter().filter(|found| *found == id).count();
                times == usize::from(self.fleet.get(actor, id).reaches(*least))
            }
            (Question::Send(command), answer) => match key(command).and_then(|key| self.applied.get(&key)) {
                Some((first, again)) if (first.topic, &first.payload) == (command.topic, &command.payload) => {
                    answer == again
                }
                Some(_) => *answer == Answer::Refused(ErrorKind::CommandIdReused),
                None => decide(&self.fleet, self.length, command) == (Vec::new(), answer.clone()),
            },
            _ => false,
        }
    }

    /// The guarantee that a wrong answer to this call breaks.
    fn guarantee_of(&self, call: &'a Call) -> u8 {
        match (&call.question, &call.answer) {
            (_, Answer::Refused(ErrorKind::UnreadableEvent)) => 7,
            (_, Answer::Handled { is_repeat: true, .. } | Answer::Refused(ErrorKind::CommandIdReused)) => 5,
            (_, Answer::Handled { events, .. }) if !events.is_empty() => 2,
            (Question::Send(command), _) if key(command).is_some_and(|key| self.applied.contains_key(&key)) => 5,
            (Question::Send(_), _) => 4,
            (Question::Fetch { .. }, _) => 1,
            (Question::Find { .. }, _) => 3,
        }
    }
}

fn describe(call: &Call, is_stored: bool) -> String {
    let stored = if is_stored { "stored" } else { "not stored" };
    match (&call.question, &call.answer) {
        (_, Answer::Handled { is_repeat: true, .. }) => "command: repeat".to_owned(),
        (_, Answer::Handled { results, .. }) => format!("command: {}", results[0][0].as_str().unwrap()),
        (_, Answer::Refused(kind)) => format!("command: {}", kind.code()),
        (Question::Send(_), Answer::Failed) => "command: failed".to_owned(),
        (Question::Send(_), Answer::Unknown) => format!("command: outcome unknown, {stored}"),
        (Question::Send(_), _) => format!("command: no answer, {stored}"),
        (Question::Fetch { as_of: Some(_), .. }, Answer::State(_)) => "read: past state".to_owned(),
        (_, Answer::State(_)) => "read: state".to_owned(),
        (_, Answer::Ids(_)) => "read: search".to_owned(),
        _ => "read: failed or dropped".to_owned(),
    }
}
