#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct Vehicle {
    #[actor(id)]
    vin: String,
}

#[ensue::handlers]
impl Vehicle {
    #[command]
    fn drive(&self, miles: i64) -> Moved {
        Moved { miles }
    }

    #[command(shared(Trip))]
    fn park(&self) {}

    #[event]
    fn moved(&mut self, miles: i64) {}
}

#[derive(ensue::Actor, Clone, Default)]
#[actor(namespace = "ui")]
struct Trip {
    #[actor(id)]
    code: String,
}

#[ensue::handlers]
impl Trip {
    #[command(takes = Drive, name = other)]
    fn drive(&self) -> Moved {
        Moved { miles: 1 }
    }

    #[on(Moved)]
    fn moved(&mut self, mils: i64) {}

    #[command(when = "booked")]
    fn finish(&self) {}
}

fn main() {}
