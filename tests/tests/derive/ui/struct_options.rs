#[derive(ensue::Actor, Clone, Default)]
struct NoNamespace {
    #[actor(id)]
    id: String,
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "a.b", event_treshold = 5, revision = 0, snapshot_on_read = true, name = one, name = two)]
struct Settings {
    #[actor(id, default = "x")]
    id: String,
    #[actor(id)]
    other: String,
    #[actor(serchable)]
    balance: i64,
    #[actor(searchable, searchable, was = id)]
    twice: i64,
    #[actor(searchable("city"))]
    address: String,
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui", aggregate_from(Settings, by = setings_id), aggregate_from(Settings))]
#[actor(aggregate_from(Links), aggregate_from(by = id))]
struct Links {
    #[actor(id)]
    id: String,
    settings_id: String,
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct NoId {
    name: String,
}

#[derive(ensue::Actor, Clone)]
#[actor(namespace = "ui")]
enum NoStruct {}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct Generic<T> {
    #[actor(id)]
    id: T,
}

// None of these has a mistake of its own.
#[ensue::handlers]
impl NoNamespace {}
#[ensue::handlers]
impl Settings {}
#[ensue::handlers]
impl Links {}
#[ensue::handlers]
impl NoStruct {}
#[ensue::handlers]
impl NoId {
    #[command]
    fn ping(&self) {}
}

fn main() {
    let _ = ensue::Runtime::builder().actor::<NoId>().actor::<Settings>();
    let _ = Ping;
}
