//! The entries that another replica lacks, a page at a time.

use ensue::adapter::Position;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::lookup::Scan;
use super::{Fork, SignedLog};
use crate::entry::Link;
use crate::error::corrupt;
use crate::ledger::{Place, Run, reaches, stored_entry};
use crate::{Result, limits};

/// What a replica asks for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Pull {
    /// It holds these and all before them in their chains.
    pub(crate) have: Vec<Link>,
    /// For a backfill, it wants nothing beyond these.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<Vec<Link>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) resume: Option<Resume>,
}

/// Where the next page begins. What was backfilled goes first, since it precedes the rest.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Resume {
    backfilled: bool,
    after: Position,
}

impl Resume {
    pub(crate) fn follows(self, last: Self) -> bool {
        (!self.backfilled, self.after) > (!last.backfilled, last.after)
    }
}

#[derive(Default)]
pub(crate) struct Page {
    pub(crate) entries: Vec<Box<RawValue>>,
    /// Where those entries branch off what the asker has.
    pub(crate) forks: Vec<Fork>,
    /// `None` on the last page.
    pub(crate) resume: Option<Resume>,
    /// The asker lacks entries that are not stored here, and could take in none that follow them.
    pub(crate) withheld: bool,
}

impl SignedLog {
    pub(crate) async fn page_for(&self, Pull { have, until, resume }: &Pull) -> Result<Page> {
        let (ledger, store, mut page) = (self.current().await?, &*self.store, Page::default());
        let chains = &ledger.chains;
        if !chains.absent().iter().all(|link| reaches(have, link)) {
            return Ok(Page { withheld: true, ..page });
        }
        let (had, mut unknown) = chains.reach(store, have).await?;
        unknown.retain(|link| !chains.absent().contains(link));
        let limit = match until {
            Some(until) => Some(chains.reach(store, until).await?.0),
            None => None,
        };
        // With a tip that is unknown here the asker is ahead on that chain, or has a fork that it must push first.
        let is_comparable = |run: &&Run| !unknown.iter().any(|link| link.chain == run.tip.chain);
        let part = |run: &Run| (run.id, (had.of(run), limit.as_ref().map_or(run.tip.sequence, |limit| limit.of(run))));

        let mut at = resume.unwrap_or(Resume { backfilled: chains.floor.is_empty(), after: 0 });
        let mut bytes = 0;
        loop {
            let runs = chains.runs.iter().filter(|run| run.is_backfilled == at.backfilled).filter(is_comparable);
            let mut scan = Scan::new(store, runs.map(part).collect(), at.after).await?;
            while let Some(row) = scan.next().await? {
                bytes += row.event.data.len();
                page.entries.push(RawValue::from_string(row.event.data.to_string()).map_err(corrupt)?);
                at.after = row.position;
                let Place { run, sequence } = row.event.id.into();
                if let Some(run) = chains.run(run).filter(|run| sequence == had.of(run) + 1)
                    && reaches(have, &Link { sequence, ..run.tip })
                    && chains.is_rooted(store, run, &had).await?
                {
                    page.forks.push(Fork::new(stored_entry(&row)?.link, have));
                }
                if page.entries.len() >= limits::PAGE_ENTRIES || bytes >= limits::PAGE_BYTES {
                    return Ok(Page { resume: (at.backfilled || at.after < scan.end).then_some(at), ..page });
                }
            }
            if !at.backfilled {
                return Ok(page);
            }
            at = Resume { backfilled: false, after: 0 };
        }
    }

    /// An entry and those before it in its chain, newest first, as far as they are stored and up to a page.
    pub(crate) async fn lineage(&self, link: Link) -> Result<Vec<Link>> {
        const LINEAGE_PAGE: usize = 256;
        let (ledger, mut links, mut next) = (self.current().await?, Vec::new(), Some(link));
        while let Some(link) = next.filter(|_| links.len() < LINEAGE_PAGE) {
            links.push(link);
            next = ledger.chains.load(&*self.store, &link).await?.and_then(|(_, entry)| entry.previous());
        }
        Ok(links)
    }
}
