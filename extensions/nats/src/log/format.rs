//! What a partition's stream holds: a record for each batch, cut into as many messages as it needs.
//!
//! A message is the format's number, a random token, the token of the message before it, whether it begins a record,
//! whether it ends one, and then its share of the record. A record counts only once its last message is stored, so it
//! is atomic at any size: when a writer dies halfway, the next record simply begins.
//!
//! A message that starts with no format's number is a stray, and is passed over. Had it once been Ensue's, the next
//! would name its token, and be refused.

use bytes::Bytes;
use ensue::adapter::{Batch, Position};

use crate::wire::{self, Wire};

const FORMAT: u64 = 1;

/// A place in a stream at which no record is half read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Mark {
    pub sequence: u64,
    /// The token of the message with that sequence.
    pub token: u64,
    /// The count of events up to it.
    pub length: Position,
}

pub(crate) struct Header {
    pub token: u64,
    pub previous: u64,
    pub begins: bool,
    pub ends: bool,
}

impl Header {
    pub fn message(&self, share: &[u8]) -> Bytes {
        let mut message = wire::encode(&(FORMAT, ((self.token, self.previous), (self.begins, self.ends))));
        message.extend_from_slice(share);
        message.into()
    }

    /// Formats have the numbers of the control characters that no text starts with.
    pub fn is_stray(message: &[u8]) -> bool {
        !message.first().is_some_and(|format| (1..32).contains(format) && !b"\t\n\r".contains(format))
    }

    pub fn take(message: &mut &[u8]) -> Result<Self, &'static str> {
        if Self::is_stray(message) {
            return Err("was not written by Ensue");
        }
        if u64::take(message) != Some(FORMAT) {
            return Err("is in a newer format than this release reads");
        }
        let ((token, previous), (begins, ends)) = Wire::take(message).ok_or("is damaged")?;
        Ok(Self { token, previous, begins, ends })
    }
}

/// The writes of a batch, and the count of events before it.
pub(crate) struct Record {
    pub after: Position,
    pub writes: Batch,
}

impl Record {
    /// Leaves out the batch's conditions, which the stream has no use for.
    pub fn new(after: Position, batch: &Batch) -> Self {
        let mut writes = Batch::default();
        (writes.events, writes.name_changes) = (batch.events.clone(), batch.name_changes.clone());
        (writes.commands, writes.indexes) = (batch.commands.clone(), batch.indexes.clone());
        Self { after, writes }
    }

    /// The count of events once it is applied.
    pub fn end(&self) -> Position {
        self.after + self.writes.events.len() as Position
    }
}

impl Wire for Record {
    fn put(&self, out: &mut Vec<u8>) {
        self.after.put(out);
        self.writes.events.put(out);
        self.writes.name_changes.put(out);
        self.writes.commands.put(out);
        self.writes.indexes.put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let (after, mut writes) = (Wire::take(input)?, Batch::default());
        (writes.events, writes.name_changes) = Wire::take(input)?;
        (writes.commands, writes.indexes) = Wire::take(input)?;
        Some(Self { after, writes })
    }
}

/// Puts records together from a stream's messages, which it must be given in order.
#[derive(Clone)]
pub(crate) struct Reader {
    /// The end of the last whole record.
    pub mark: Mark,
    /// The sequence of the last message, and the token of the last that was not a stray.
    pub sequence: u64,
    pub token: u64,
    shares: Vec<Bytes>,
}

impl Reader {
    pub fn at(mark: Mark) -> Self {
        Self { mark, sequence: mark.sequence, token: mark.token, shares: Vec::new() }
    }

    pub fn is_inside_a_record(&self) -> bool {
        !self.shares.is_empty()
    }

    /// Takes the next message. An error says what is wrong with it.
    pub fn read(&mut self, message: &Bytes) -> Result<Option<Record>, &'static str> {
        if Header::is_stray(message) {
            // It has taken the place of any next share.
            self.shares.clear();
            self.sequence += 1;
            return Ok(None);
        }
        let mut share = &message[..];
        let header = Header::take(&mut share)?;
        if header.previous != self.token || !(header.begins || self.is_inside_a_record()) {
            return Err("does not follow the message before it");
        }
        if header.begins {
            self.shares.clear();
        }
        self.shares.push(message.slice_ref(share));
        (self.sequence, self.token) = (self.sequence + 1, header.token);
        if !header.ends {
            return Ok(None);
        }
        let record: Record = wire::decode(&std::mem::take(&mut self.shares).concat()).ok_or("is damaged")?;
        if record.after != self.mark.length {
            return Err("leaves a gap among the events");
        }
        self.mark = Mark { sequence: self.sequence, token: self.token, length: record.end() };
        Ok(Some(record))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One event that takes a name, with a command record and an index entry.
    const FORMAT_1: &[u8] = b"\x01\x07\x00\x01\x01\x00\
        \x01\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x09\x03b.a\x01A\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x08\x01\x03a.x\x02\x02{}\xac\x02\x02[]\
        \x01\x03b.a\x01A\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x08\x01\x00\xac\x02\
        \x01\x03b.a\x01A\x01c\x011\
        \x01\x03b.a\x01\x05\x01\x01A\x01f\x01\x01k";

    fn record() -> Record {
        Reader::at(Mark::default()).read(&FORMAT_1.into()).unwrap().unwrap()
    }

    #[test]
    fn the_first_format_stays_readable() {
        let Record { after: 0, writes } = record() else { panic!("the record is misplaced") };
        let event = &writes.events[0];
        assert_eq!((event.id, event.system_id, event.version, event.revision), (9.into(), 8.into(), 1, 2));
        assert_eq!([&*event.name.actor, &event.name.id, &event.event_type], ["b.a", "A", "a.x"]);
        assert_eq!((&*event.data, &*event.meta, event.created_at.as_microsecond()), ("{}", "[]", 300));
        assert!(writes.name_changes[0].taken && &*writes.commands[0].key.command_id == "c");
        assert_eq!(
            (writes.indexes[0].fingerprint, writes.indexes[0].entries[0].keys[0].as_bytes()),
            (Some(5), &b"k"[..])
        );
        let header = Header { token: 7, previous: 0, begins: true, ends: true };
        assert_eq!(header.message(&wire::encode(&record())), FORMAT_1);
    }

    #[test]
    fn a_record_counts_only_once_it_is_whole() {
        let (bytes, mut reader) = (wire::encode(&record()), Reader::at(Mark::default()));
        let (front, back) = bytes.split_at(20);
        let mut read = |token: u64, begins, share| {
            reader.read(&Header { token, previous: token - 1, begins, ends: !begins }.message(share)).unwrap().is_some()
        };
        assert_eq!([read(1, true, front), read(2, true, front), read(3, false, back)], [false, false, true]);
        assert_eq!(reader.mark, Mark { sequence: 3, token: 3, length: 1 });
    }

    #[test]
    fn a_stray_is_passed_over_unless_the_next_message_follows_it() {
        let mut reader = Reader::at(Mark::default());
        for stray in ["hello", "", "\n{}", "é"] {
            assert!(reader.read(&stray.into()).unwrap().is_none() && !reader.is_inside_a_record());
        }
        let after_a_lost_one = Header { token: 8, previous: 7, begins: true, ends: true }.message(&[]);
        assert!(reader.read(&after_a_lost_one).map(drop).unwrap_err().contains("does not follow"));
        assert!(reader.read(&FORMAT_1.into()).unwrap().is_some());
        assert_eq!(reader.mark, Mark { sequence: 5, token: 7, length: 1 });
    }

    #[test]
    fn a_message_that_is_cut_changed_or_misplaced_never_panics() {
        let read = |mark, bytes: &[u8]| Reader::at(mark).read(&Bytes::copy_from_slice(bytes)).map(drop);
        for place in 0..FORMAT_1.len() {
            assert!(read(Mark::default(), &FORMAT_1[..place.max(1)]).is_err());
            let mut changed = FORMAT_1.to_vec();
            changed[place] = 0xff;
            let _either = read(Mark::default(), &changed);
        }
        assert!(read(Mark { token: 1, ..Mark::default() }, FORMAT_1).unwrap_err().contains("does not follow"));
        assert!(read(Mark { length: 1, ..Mark::default() }, FORMAT_1).unwrap_err().contains("gap"));
        assert!(read(Mark::default(), b"\x02").unwrap_err().contains("newer format"));
    }
}
