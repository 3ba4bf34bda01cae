/// A vehicle, which trips reserve and release.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "conformance", event_threshold = 5)]
pub struct Vehicle {
    #[actor(id)]
    pub vin: String,
    pub miles: i64,
    pub place: String,
    pub fuel: i64,
    pub holds: i64,
    pub last: String,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    OutOfFuel { fuel: i64 },
}

#[ensue::handlers]
impl Vehicle {
    #[command]
    fn drive(&self, miles: i64) -> Result<Moved, Rejection> {
        if self.fuel >= miles { Ok(Moved { miles }) } else { Err(Rejection::OutOfFuel { fuel: self.fuel }) }
    }

    #[command]
    fn park(place: String) -> Parked {
        Parked { place }
    }

    #[command]
    fn refuel(fuel: i64) -> Refueled {
        Refueled { fuel }
    }

    #[event]
    fn moved(&mut self, miles: i64) {
        self.miles += miles;
        self.fuel -= miles;
    }

    #[event]
    fn parked(&mut self, place: String) {
        self.place = place;
    }

    #[event]
    fn refueled(&mut self, fuel: i64) {
        self.fuel += fuel;
    }

    #[event(shared)]
    fn reserved(&mut self, vehicle_id: &str, trip: String) {
        self.holds += 1;
        self.last = trip;
    }

    #[event(shared)]
    fn released(&mut self, vehicle_id: &str, trip: &str) {
        self.holds -= 1;
    }
}
