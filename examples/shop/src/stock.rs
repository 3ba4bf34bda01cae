//! What the warehouse holds.

use std::collections::BTreeMap;

/// The units of one product.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "shop")]
pub struct Stock {
    #[actor(id)]
    pub sku: String,
    /// The units that no order holds.
    #[actor(searchable)]
    pub available: i64,
    /// The units that each order holds.
    pub reservations: BTreeMap<String, i64>,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    NotPositive,
}

#[ensue::handlers]
impl Stock {
    /// Takes a delivery.
    #[command]
    fn receive(quantity: i64) -> Result<Received, Rejection> {
        if quantity > 0 { Ok(Received { quantity }) } else { Err(Rejection::NotPositive) }
    }

    /// Sets units aside for an order, once. A shortage is an event, so that others can act on it.
    #[command]
    fn reserve(&self, order_id: String, quantity: i64) -> Result<Option<StockEvent>, Rejection> {
        if quantity <= 0 {
            Err(Rejection::NotPositive)
        } else if self.reservations.contains_key(&order_id) {
            Ok(None)
        } else if quantity <= self.available {
            Ok(Some(Reserved { order_id, quantity }.into()))
        } else {
            Ok(Some(RanShort { order_id, wanted: quantity, available: self.available }.into()))
        }
    }

    /// Gives back what an order holds, if anything.
    #[command]
    fn release(&self, order_id: String) -> Option<Released> {
        let quantity = *self.reservations.get(&order_id)?;
        Some(Released { order_id, quantity })
    }

    #[event]
    fn received(&mut self, quantity: i64) -> Result<(), &'static str> {
        self.available = self.available.checked_add(quantity).ok_or("too many units")?;
        Ok(())
    }

    #[event]
    fn reserved(&mut self, #[field(indexed)] order_id: String, quantity: i64) {
        self.available -= quantity;
        self.reservations.insert(order_id, quantity);
    }

    #[event]
    fn ran_short(&mut self, #[field(indexed)] order_id: &str, wanted: i64, available: i64) {}

    #[event]
    fn released(&mut self, order_id: &str, quantity: i64) -> Result<(), &'static str> {
        self.reservations.remove(order_id);
        self.received(quantity)
    }
}
