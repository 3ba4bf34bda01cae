//! Bytes on disk for each event, beside the peers'.

use anyhow::Result;

use super::EVENTS_EACH;
use crate::banks::Contender;
use crate::banks::cqrs::Mode;
use crate::banks::ours::Setup;
use crate::compare::IN_FLIGHT;
use crate::load::open_accounts;
use crate::options::Options;
use crate::places::{Places, Store};
use crate::report::{Report, figure, grouped};

pub async fn run(options: &Options, places: &Places, report: &Report) -> Result<()> {
    let accounts = options.scaled(3_000);
    let mut rows = Vec::new();
    for store in options.databases() {
        // With several writers PostgreSQL extends a table ahead of need, which would count against the peers.
        let pool = 1;
        let mut contenders = vec![
            ("Ensue", Contender::Ensue(Setup::Plain)),
            ("Ensue, with three searchable fields", Contender::Ensue(Setup::Searchable)),
            ("cqrs-es, with no metadata", Contender::Cqrs { mode: Mode::Events, pool, backoff: false }),
        ];
        if store == Store::Postgres {
            contenders.push(("esrs", Contender::Esrs { locking: false, pool, backoff: false }));
        }
        for (name, contender) in contenders.into_iter().filter(|(_, it)| options.has_contender(&it.name())) {
            eprintln!("disk: {}: {name}", store.name());
            let place = places.empty(store).await?;
            let bank = contender.open(&place).await?;
            let empty = place.bytes().await?;
            open_accounts(&bank, 0..accounts, EVENTS_EACH, IN_FLIGHT).await?;
            bank.close().await;
            let each = (place.bytes().await? - empty) / f64::from(accounts * EVENTS_EACH);
            rows.push(vec![store.name().to_owned(), name.to_owned(), figure(each)]);
            places.discard(place).await?;
        }
    }
    let title = format!("On disk, with {} accounts of {EVENTS_EACH} events", grouped(accounts.into()));
    report.table(&title, &["Store", "Library", "Bytes per event, with indexes"], &rows)
}
