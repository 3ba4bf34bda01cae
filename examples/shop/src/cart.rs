//! What a customer means to buy.

use std::collections::BTreeMap;

use ensue::{Decimal, To};

use crate::Line;
use crate::order::Placed;

/// One customer's cart.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "shop")]
pub struct Cart {
    #[actor(id)]
    pub customer: String,
    /// By SKU.
    pub lines: BTreeMap<String, Line>,
    /// How many orders it has placed.
    pub orders: u64,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    InvalidLine,
    Empty,
}

#[ensue::handlers]
impl Cart {
    /// Puts units of a product in the cart, all at the latest price.
    #[command]
    fn add(sku: String, #[field(default = 1)] quantity: u32, price: Decimal) -> Result<Added, Rejection> {
        // It will be the id of a stock, and checkout must not meet one that is refused.
        let is_id = !sku.trim().is_empty() && sku.len() <= ensue::limits::ID_BYTES && !sku.contains('\0');
        if !is_id || quantity == 0 || price < Decimal::ZERO {
            return Err(Rejection::InvalidLine);
        }
        Ok(Added { sku, quantity, price })
    }

    /// Takes a product out.
    #[command(when = self.lines.contains_key(&sku))]
    fn remove(sku: String) -> Removed {
        Removed { sku }
    }

    /// Empties the cart and places its order, in one commit.
    #[command]
    fn check_out(&self) -> Result<(CheckedOut, To<Placed>), Rejection> {
        if self.lines.is_empty() {
            return Err(Rejection::Empty);
        }
        let order_id = format!("{}-{}", self.customer, self.orders + 1);
        let lines: Vec<_> = self.lines.values().cloned().collect();
        let total = lines.iter().map(|line| line.price * Decimal::from(line.quantity)).sum();
        let placed = To::new(&order_id, Placed { customer: self.customer.clone(), lines, total });
        Ok((CheckedOut { order_id }, placed))
    }

    #[event]
    fn added(&mut self, sku: String, quantity: u32, price: Decimal) -> Result<(), &'static str> {
        let held = self.lines.get(&sku).map_or(0, |line| line.quantity);
        let quantity = held.checked_add(quantity.into()).ok_or("too many units")?;
        self.lines.insert(sku.clone(), Line { sku, quantity, price });
        Ok(())
    }

    #[event]
    fn removed(&mut self, sku: &str) {
        self.lines.remove(sku);
    }

    #[event]
    fn checked_out(&mut self, order_id: &str) {
        self.lines.clear();
        self.orders += 1;
    }
}
