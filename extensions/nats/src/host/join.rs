//! Joins records, so that many share one local commit.

use std::collections::HashMap;

use ensue::adapter::{Batch, IndexWrite};

use crate::log::Record;

/// Makes as few records as have the same effect.
pub(super) fn join(records: Vec<Record>) -> Vec<Record> {
    let (mut joined, is_one): (Vec<Record>, _) = (Vec::new(), records.len() == 1);
    for record in records {
        match joined.last_mut() {
            Some(last) if index_alike(&last.writes, &record.writes) => extend(&mut last.writes, record.writes),
            _ => joined.push(record),
        }
    }
    if !is_one {
        joined.iter_mut().flat_map(|record| &mut record.writes.indexes).for_each(keep_last_entries);
    }
    joined
}

/// An index stops being live at the first write with another fingerprint, so that write must begin a batch.
fn index_alike(first: &Batch, second: &Batch) -> bool {
    let agree = |a: &IndexWrite| second.indexes.iter().all(|b| a.index != b.index || a.fingerprint == b.fingerprint);
    first.indexes.iter().all(agree)
}

fn extend(batch: &mut Batch, mut more: Batch) {
    more.name_changes.iter_mut().for_each(|change| change.offset += batch.events.len() as u64);
    batch.name_changes.append(&mut more.name_changes);
    batch.events.append(&mut more.events);
    batch.commands.append(&mut more.commands);
    for mut write in more.indexes {
        match batch.indexes.iter_mut().find(|earlier| earlier.index == write.index) {
            Some(earlier) => earlier.entries.append(&mut write.entries),
            None => batch.indexes.push(write),
        }
    }
}

fn keep_last_entries(write: &mut IndexWrite) {
    let keyed = write.entries.drain(..).map(|entry| ((entry.id.clone(), entry.field.clone()), entry));
    write.entries = keyed.collect::<HashMap<_, _>>().into_values().collect();
}
