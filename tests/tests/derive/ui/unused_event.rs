#![deny(deprecated)]

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct Wallet {
    #[actor(id)]
    owner: String,
}

#[ensue::handlers]
impl Wallet {
    #[event]
    fn forgotten(&mut self) {}

    #[event(retired)]
    fn replayed(&mut self) {}
}

fn main() {}
