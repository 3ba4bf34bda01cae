ensue::actors!("errors.actor", "valid.actor");

use bank::account::{Account, Deposit};

fn main() {
    let _: Option<(Account, Deposit, post::Address)> = None;
}
