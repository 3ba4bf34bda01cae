//! Stops a follower when the log has lost events that it was given.
//!
//! Its checkpoint is in the store, and usually goes back together with the log. What it did elsewhere does not. So every
//! process also remembers the last event that it knows to have been given, and compares that with the log.

use super::lease::Lease;
use super::lease_holder::Interrupted;
use super::runner::Runner;
use super::{Failure, Role};
use crate::adapter::{Cursor, Positions, Recorded};

impl Runner {
    /// Notes the events that are about to be given. The next write of the lease tells the other processes.
    pub(super) fn note_given(&mut self, events: &[Option<Recorded>]) {
        if !self.consumer.is_transactional() && events.iter().any(Option::is_some) {
            self.given = self.given.past(events.iter().flatten());
            self.holder.lease.last_given = Some(self.given.clone().into_cursor());
        }
    }

    /// Compares the lease, as it was just read, with the log. If events are lost, it writes that into the lease.
    pub(super) async fn check_for_lost_events(&mut self, leads: bool) -> Result<(), Interrupted> {
        let (lease, role) = (self.holder.lease.clone(), self.holder.follower.role);
        // An earlier value is no restart, but a lease that has gone back with the log.
        if lease.restarted_at > self.restarted_at {
            self.given = Positions::START;
        }
        self.restarted_at = lease.restarted_at;
        if lease.is_stopped || (lease.must_reset && role == Role::Projection) {
            self.given = Positions::START;
            return Ok(());
        }
        let stored = lease.last_given.clone().unwrap_or_default().positions();
        let mut places = vec![lease.position.clone(), stored.clone(), self.given.clone()];
        if leads && let Some(applied) = self.last_applied().await? {
            places.push(applied.positions());
        }
        // A reaction that has lost its whole checkpoint would start with events from before its time.
        let mut has_lost = role == Role::Reaction && lease.must_reset;
        for place in places {
            has_lost = has_lost || self.runtime.find_lost(&place).await?.is_some();
        }
        if !has_lost {
            self.given = self.given.further(&stored);
            return Ok(());
        }
        let name = &self.holder.follower.name;
        let next = if self.consumer.is_transactional() {
            tracing::warn!("the log has lost events that a projection had applied; it is built again");
            Lease { must_reset: true, ..lease.moved_to(Positions::START) }
        } else {
            let way_out = if role == Role::Projection { "rebuild" } else { "resume" };
            let problem = format!(
                "because the log has lost events that it was given, as after a failover or a restore; check what they \
                 caused outside the store, and then run `{way_out} {name}`"
            );
            let failure = Some(Failure::after(None, name, None, &problem));
            Lease { is_stopped: true, last_given: None, failure, ..lease }
        };
        self.holder.save(next).await?;
        Err(Interrupted::LeaseLost)
    }

    /// A projection that cannot say is tried again, since it might otherwise go on from a wrong state.
    async fn last_applied(&mut self) -> Result<Option<Cursor>, Interrupted> {
        match self.holder.while_alive(self.consumer.last_applied()).await? {
            Ok(applied) => Ok(applied),
            Err(error) => self.give_way(&format!("to say which event it applied last: {error}")).await.map(|()| None),
        }
    }
}
