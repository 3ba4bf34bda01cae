use ensue::Branch;

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "notes", merge = last_write_wins, disjoint = never)]
struct Misspelt {
    #[actor(id)]
    id: String,
}

#[ensue::handlers]
impl Misspelt {
    #[resolver]
    fn first(branches: &[Branch<Self>]) -> Self {
        branches[0].state.clone()
    }

    #[resolver]
    fn second(&self, _: &[Branch<Self>]) -> Self {
        self.clone()
    }
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "notes", merge = last_writer_wins)]
struct Both {
    #[actor(id)]
    id: String,
}

#[ensue::handlers]
impl Both {
    #[resolver]
    fn keep(&self, _: &[Branch<Self>]) -> Self {
        self.clone()
    }
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "notes", merge = resolver)]
struct Mistyped {
    #[actor(id)]
    id: String,
}

#[ensue::handlers]
impl Mistyped {
    #[resolver]
    fn keep(&self, _: &[Self]) -> Self {
        self.clone()
    }
}

fn main() {}
