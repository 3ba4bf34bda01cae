#[derive(ensue::Value)]
struct Generic<T>(T);

#[derive(ensue::Value)]
union Either {
    number: u8,
}

#[derive(ensue::Value)]
struct Address {
    #[value(defualt)]
    city: String,
    #[value(was = city)]
    town: String,
}

#[derive(ensue::Value)]
enum Stage {
    Open,
    #[value(was = open)]
    Active,
}

#[derive(ensue::Rejection)]
struct Refusal;

fn main() {}
