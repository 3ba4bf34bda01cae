use ensue::To;

use super::vehicle::{Moved, Parked, Released, Reserved, Vehicle};

/// A trip, which follows the vehicle named by its `vehicle_id` while it is booked.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "conformance", event_threshold = 5, aggregate_from(Vehicle))]
pub struct Trip {
    #[actor(id)]
    pub code: String,
    pub state: State,
    pub vehicle_id: String,
    pub miles: i64,
    pub place: String,
    pub stops: i64,
    pub reservations: i64,
    pub tips: i64,
    pub fare: i64,
}

#[derive(ensue::Value, Clone, Copy, Debug, Default, PartialEq)]
pub enum State {
    #[default]
    New,
    Booked,
    Done,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    AlreadyBooked,
}

#[ensue::handlers]
impl Trip {
    #[command]
    fn book(&self, vehicle_id: &str) -> Result<(Booked, To<Reserved>), Rejection> {
        if self.state != State::New {
            return Err(Rejection::AlreadyBooked);
        }
        let reserved = Reserved { vehicle_id: vehicle_id.into(), trip: self.code.clone() };
        Ok((Booked { vehicle_id: vehicle_id.into() }, To::new(vehicle_id, reserved)))
    }

    #[command]
    fn tip(amount: i64) -> Tipped {
        Tipped { amount }
    }

    #[command(when = "booked")]
    fn finish(&self) -> (Finished, To<Released>) {
        let released = Released { vehicle_id: self.vehicle_id.clone(), trip: self.code.clone() };
        (Finished { fare: 5 + 2 * self.miles }, To::new(&self.vehicle_id, released))
    }

    #[event]
    fn booked(&mut self, vehicle_id: String) {
        self.state = State::Booked;
        self.vehicle_id = vehicle_id;
    }

    #[event]
    fn tipped(&mut self, amount: i64) {
        self.tips += amount;
    }

    #[event]
    fn finished(&mut self, fare: i64) {
        self.state = State::Done;
        self.fare = fare;
    }

    #[on(Reserved, when = "booked")]
    fn vehicle_reserved(&mut self) {
        self.reservations += 1;
    }

    #[on(Moved, when = "booked")]
    fn vehicle_moved(&mut self, miles: i64) {
        self.miles += miles;
    }

    #[on(Parked, when = "booked")]
    fn vehicle_parked(&mut self, place: String) {
        self.stops += 1;
        self.place = place;
    }
}
