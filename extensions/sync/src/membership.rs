//! Founding a community, and changing who is in it.

use crate::entry::{Change, Removal};
use crate::ledger::Ledger;
use crate::ledger::roster::FOUNDING;
use crate::{ErrorKind, NodeId, NodeKey, Replica, Result, Role};

impl Replica {
    /// Founds a community with this node as its administrator, and returns the community's id.
    pub async fn create_community(&self) -> Result<NodeId> {
        // The community's key signs once and is dropped, so no second founding can ever be made.
        let key = NodeKey::generate()?;
        let proof = key.sign(FOUNDING, &self.id().0.0);
        let decide =
            |ledger: &Ledger| match ledger.last_row {
                Some(_) => ledger.check_installed().and(Err(ErrorKind::NotAllowed
                    .because("this replica is already in a community; another needs an empty store"))),
                None => Ok(Some((key.id(), Change::Created { proof }))),
            };
        self.log.change_membership(decide).await.map(|()| key.id())
    }

    /// Lets a node read the log and join. Only an administrator may. Inviting it again does nothing.
    pub async fn invite(&self, node: NodeId) -> Result<()> {
        self.change(|ledger| match ledger.roster.roles.get(&node) {
            None => Ok(Some(Change::Invited { member: node })),
            Some(role) if role.is_admitted() => Ok(None),
            Some(_) => Err(gone(node)),
        })
        .await
    }

    /// Makes a member an administrator. Only an administrator may.
    pub async fn promote(&self, node: NodeId) -> Result<()> {
        self.change(|ledger| match role(ledger, node)? {
            Role::Member => Ok(Some(Change::Promoted { member: node })),
            Role::Admin => Ok(None),
            Role::Invited => Err(ErrorKind::NotAllowed.because(format!("{node} has not joined yet"))),
            _ => Err(gone(node)),
        })
        .await
    }

    /// Makes another administrator a plain member. What it did as one, and this replica has not yet seen, is void.
    pub async fn demote(&self, node: NodeId) -> Result<()> {
        self.change(|ledger| {
            if role(ledger, node)? != Role::Admin {
                return Ok(None);
            }
            let grants = ledger.roster.grants(node, Role::Admin).collect();
            Ok(Some(Change::Demoted(Removal { grants, ..self.removal(ledger, node)? })))
        })
        .await
    }

    /// Puts another node out for good, or takes back its invitation. Only an administrator may.
    ///
    /// What it wrote, and this replica has not yet seen, is void everywhere. So sync first if its work should stand.
    pub async fn revoke(&self, node: NodeId) -> Result<()> {
        self.change(|ledger| match role(ledger, node)? {
            Role::Revoked => Ok(None),
            _ => Ok(Some(Change::Revoked(self.removal(ledger, node)?))),
        })
        .await
    }

    /// Ends this node's membership for good, with its final count. Sync afterwards, so that the others hear of it and
    /// retention no longer waits for it. An administrator must first be demoted by another.
    pub async fn retire(&self) -> Result<()> {
        let me = self.id();
        self.change(|ledger| match role(ledger, me)? {
            Role::Retired | Role::Revoked => Ok(None),
            _ => Ok(Some(Change::Retired(self.removal(ledger, me)?))),
        })
        .await
    }

    /// Two administrators who each stepped down, unaware of the other, would leave none.
    fn removal(&self, ledger: &Ledger, member: NodeId) -> Result<Removal> {
        if member == self.id() && role(ledger, member)? == Role::Admin {
            return Err(
                ErrorKind::NotAllowed.because("an administrator cannot remove itself; have another demote it first")
            );
        }
        let (last, seen) = (ledger.chains.tips_of(member), ledger.roster.acts_of(member));
        Ok(Removal { member, last, seen, grants: Vec::new() })
    }

    /// Refuses a node that may not sync with this replica.
    pub(crate) async fn admit(&self, node: NodeId) -> Result<Role> {
        let ledger = self.log.current().await?;
        role(&ledger, node).and_then(|role| if role.is_admitted() { Ok(role) } else { Err(gone(node)) })
    }

    pub(crate) async fn change(&self, decide: impl Fn(&Ledger) -> Result<Option<Change>>) -> Result<()> {
        let in_community = |ledger: &Ledger| {
            let community = ledger.community()?;
            Ok(decide(ledger)?.map(|change| (community, change)))
        };
        self.log.change_membership(in_community).await
    }
}

fn role(ledger: &Ledger, node: NodeId) -> Result<Role> {
    let stranger = || ErrorKind::UnknownAuthor.because(format!("{node} is not a member, and has not been invited"));
    ledger.roster.roles.get(&node).copied().ok_or_else(stranger)
}

fn gone(node: NodeId) -> crate::Error {
    ErrorKind::RevokedAuthor
        .because(format!("{node} has been revoked or has retired, which is for good; use a new key"))
}
