#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct Wallet {
    #[actor(id)]
    owner: String,
}

#[ensue::handlers(rejections = Refusal)]
impl Wallet {
    #[command]
    fn changes_state(&mut self) {}

    #[command]
    fn consumes(self) {}

    #[command]
    fn generic<T>(&self) {}

    #[command]
    fn hides_its_type(&self) -> impl Sized {}

    #[comand]
    fn misspelt(&self) {}

    #[command]
    #[event]
    fn both(&self) {}

    #[command]
    #[cfg(unix)]
    fn conditional(&self) {}

    #[command(wen = true, exclusive = 1)]
    fn options(&self, #[dependancy] a: u8, #[now] #[message] b: ensue::Timestamp, #[field(indexed)] c: u8) {}

    #[command]
    fn parameters(&self, (a, b): (u8, u8), c: &mut u8, d: Option<&str>, #[dependency] e: &dyn Send) {}

    #[event]
    async fn waits(&mut self) {}

    #[event]
    fn impure(&mut self, #[now] now: ensue::Timestamp, #[dependency] rate: &u8) {}

    #[on]
    fn no_type(&mut self) {}

    #[invariant]
    fn bounded(&self, limit: i64) -> bool {
        limit > 0
    }
}

#[ensue::handlers]
fn not_a_block() {}

#[ensue::handlers]
impl Drop for Wallet {
    fn drop(&mut self) {}
}

fn main() {
    let _ = ensue::Runtime::builder().actor::<Wallet>();
    let _ = (ChangesState, Waits);
}
