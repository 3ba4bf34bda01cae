//! What follows a placed order: stock is reserved and the order confirmed, or all that was reserved is given back.

use ensue::follow::{BoxError, Reaction};

use crate::order::{Cancel, Confirm, Placed};
use crate::stock::{RanShort, Release, Reserve};

/// If the process dies halfway this runs again. Each command that was stored then returns its first outcome, so the
/// second run takes the same path and changes nothing twice.
pub async fn fulfil(order: Placed, reaction: Reaction) -> Result<(), BoxError> {
    let order_id = reaction.event().actor_id();
    for line in &order.lines {
        let reserve = Reserve { order_id: order_id.into(), quantity: line.quantity };
        let events = reaction.send(&line.sku, reserve).await?.accepted().map(|done| done.events).unwrap_or_default();
        if let Some(RanShort { available, .. }) = events.iter().find_map(ensue::Recorded::get) {
            let reason = format!("only {available} of {} in stock", line.sku);
            let _cancelled = reaction.send(order_id, Cancel { reason }).await?;
            break;
        }
    }

    // A cancelled order refuses, whether for a shortage or because the customer was quicker.
    if !reaction.send(order_id, Confirm).await?.is_accepted() {
        for line in &order.lines {
            let _released = reaction.send(&line.sku, Release { order_id: order_id.into() }).await?;
        }
    }
    Ok(())
}
