#[derive(ensue::Value, Clone, Debug, Default, PartialEq)]
struct Address {
    city: String,
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct Wallet {
    #[actor(id)]
    owner: f64,
    #[actor(searchable(cty))]
    home: Option<Address>,
    #[actor(searchable)]
    work: Address,
    #[actor(searchable)]
    prices: std::collections::BTreeMap<String, i64>,
    #[actor(searchable)]
    balance: i64,
}

#[ensue::handlers]
impl Wallet {
    #[event(retired)]
    fn moved(&mut self, #[field(indexed)] to: Address) {}

    #[command]
    fn relocate(&self, #[message] command: &String) {}
}

fn main() {
    let _ = Wallet::BALANCE.gt("much");
    let _ = Wallet::OWNER;
}
