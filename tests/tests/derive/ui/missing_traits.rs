#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Money;

#[derive(ensue::Actor)]
#[actor(namespace = "ui")]
struct Wallet {
    #[actor(id)]
    owner: String,
    balance: Money,
}

fn main() {}
