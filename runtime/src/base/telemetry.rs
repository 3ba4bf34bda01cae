//! Every metric that the runtime reports through the `metrics` facade.
//!
//! Those on a command's path are looked up once, at start-up, so a recorder must be installed before that.

use metrics::{
    Counter, Histogram, Unit, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};

pub(crate) struct CommandMeters {
    pub(crate) accepted: Counter,
    pub(crate) rejected: Counter,
    pub(crate) unhandled: Counter,
    pub(crate) repeated: Counter,
    pub(crate) failed: Counter,
    pub(crate) seconds: Histogram,
    pub(crate) retries: Counter,
}

impl CommandMeters {
    pub(crate) fn new(topic: &str) -> Self {
        describe_counter!(
            "ensue_commands_total",
            "Commands answered, by the best outcome among the actors that took them."
        );
        describe_counter!("ensue_command_retries_total", "Times that a command was decided again after a conflict.");
        describe_histogram!("ensue_command_seconds", Unit::Seconds, "Time from sending a command to its answer.");
        let count = |outcome| counter!("ensue_commands_total", "topic" => topic.to_owned(), "outcome" => outcome);
        Self {
            accepted: count("accepted"),
            rejected: count("rejected"),
            unhandled: count("unhandled"),
            repeated: count("repeated"),
            failed: count("failed"),
            seconds: histogram!("ensue_command_seconds", "topic" => topic.to_owned()),
            retries: counter!("ensue_command_retries_total", "topic" => topic.to_owned()),
        }
    }
}

pub(crate) struct CommitMeters {
    pub(crate) done: Counter,
    pub(crate) conflicts: Counter,
    pub(crate) failed: Counter,
    pub(crate) events: Counter,
    pub(crate) commands: Histogram,
    pub(crate) seconds: Histogram,
}

impl CommitMeters {
    pub(crate) fn new() -> Self {
        describe_counter!("ensue_commits_total", "Batches given to the store.");
        describe_counter!("ensue_events_total", "Events that this process stored.");
        describe_histogram!("ensue_commit_commands", Unit::Count, "Commands in a batch.");
        describe_histogram!("ensue_commit_seconds", Unit::Seconds, "Time that the store took over a batch.");
        let count = |outcome| counter!("ensue_commits_total", "outcome" => outcome);
        Self {
            done: count("done"),
            conflicts: count("conflict"),
            failed: count("failed"),
            events: counter!("ensue_events_total"),
            commands: histogram!("ensue_commit_commands"),
            seconds: histogram!("ensue_commit_seconds"),
        }
    }
}

pub(crate) struct LoadMeters {
    pub(crate) hot: Counter,
    pub(crate) cold: Counter,
}

impl LoadMeters {
    pub(crate) fn new() -> Self {
        describe_counter!("ensue_loads_total", "Actors read from the store, from memory's state on or from scratch.");
        describe_counter!("ensue_snapshots_total", "Snapshots written.");
        Self {
            hot: counter!("ensue_loads_total", "from" => "memory"),
            cold: counter!("ensue_loads_total", "from" => "store"),
        }
    }
}

pub(crate) fn count_snapshots(written: usize) {
    counter!("ensue_snapshots_total").increment(written as u64);
}

pub(crate) fn count_delivery(outcome: &'static str) {
    counter!("ensue_bus_messages_total", "outcome" => outcome).increment(1);
}

pub(crate) fn describe_background_work() {
    describe_counter!("ensue_bus_messages_total", "Messages taken from a bus, by what became of them.");
    describe_gauge!("ensue_projection_lag", Unit::Count, "Events in the log that a projection has yet to read.");
    describe_counter!("ensue_projection_failures_total", "Times that a projection, reaction or view failed.");
}

pub(crate) fn set_projection_lag(name: &str, events: u64) {
    gauge!("ensue_projection_lag", "name" => name.to_owned()).set(events as f64);
}

pub(crate) fn count_projection_failure(name: &str) {
    counter!("ensue_projection_failures_total", "name" => name.to_owned()).increment(1);
}
