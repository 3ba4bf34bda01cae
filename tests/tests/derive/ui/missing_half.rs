#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct NoHandlers {
    #[actor(id)]
    id: String,
}

#[derive(Clone, Default)]
struct NoDerive;

#[ensue::handlers]
impl NoDerive {}

fn main() {
    let _ = ensue::Runtime::builder().actor::<NoHandlers>();
}
