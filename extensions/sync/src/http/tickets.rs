//! Single-use tickets, which keep a signed request from being replayed without any clock or any write to the store.
//!
//! Every response carries a new one, so only a client's first request costs a round trip. Handing one out takes no
//! memory, so a stranger cannot crowd out a member's.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;

use crate::bytes::Bytes;
use crate::log::lock;
use crate::{NodeId, Result};

/// Of one member's spent tickets. Any that is older than all of these counts as spent.
const REMEMBERED: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ticket {
    /// Random for each server, so that none is good after a restart.
    epoch: Bytes<16>,
    serial: u64,
}

impl Ticket {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (epoch, serial) = text.split_once('.')?;
        Some(Self { epoch: Bytes::parse(epoch)?, serial: serial.parse().ok()? })
    }
}

impl Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.epoch, self.serial)
    }
}

pub(super) struct Tickets {
    epoch: Bytes<16>,
    issued: AtomicU64,
    spent: Mutex<HashMap<NodeId, BTreeSet<u64>>>,
}

impl Tickets {
    pub(super) fn new() -> Result<Self> {
        Ok(Self { epoch: Bytes::random()?, issued: AtomicU64::new(0), spent: Mutex::default() })
    }

    pub(super) fn issue(&self) -> Ticket {
        Ticket { epoch: self.epoch, serial: self.issued.fetch_add(1, Ordering::SeqCst) }
    }

    /// True at most once for a member and a ticket.
    pub(super) fn spend(&self, member: NodeId, Ticket { epoch, serial }: Ticket) -> bool {
        if epoch != self.epoch || serial >= self.issued.load(Ordering::SeqCst) {
            return false;
        }
        let mut all = lock(&self.spent);
        let spent = all.entry(member).or_default();
        spent.insert(serial) && (spent.len() <= REMEMBERED || spent.pop_first() != Some(serial))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NodeKey;

    #[test]
    fn no_ticket_is_spent_twice_however_many_follow_it() {
        let (tickets, member) = (Tickets::new().unwrap(), NodeKey::generate().unwrap().id());
        let issued: Vec<_> = (0..4 * REMEMBERED).map(|_| tickets.issue()).collect();
        for group in issued.chunks(8) {
            assert!(group.iter().rev().all(|ticket| tickets.spend(member, *ticket)));
        }
        assert!(!issued.iter().any(|ticket| tickets.spend(member, *ticket)));
        assert_eq!(lock(&tickets.spent)[&member].len(), REMEMBERED);
    }

    #[test]
    fn only_what_this_server_issued_is_good_and_other_members_do_not_age_it() {
        let (tickets, [idle, busy]) = (Tickets::new().unwrap(), [(); 2].map(|()| NodeKey::generate().unwrap().id()));
        let kept = tickets.issue();
        assert!((0..2 * REMEMBERED).all(|_| tickets.spend(busy, tickets.issue())));
        assert!(!tickets.spend(idle, Tickets::new().unwrap().issue()));
        assert!(!tickets.spend(idle, Ticket { serial: u64::MAX, ..kept }));
        assert!(tickets.spend(idle, kept));
    }
}
