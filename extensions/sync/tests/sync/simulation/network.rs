//! A link between two replicas that loses, repeats, reorders and delays what it carries.

use std::collections::BTreeMap;
use std::sync::Mutex;

use ensue::adapter::async_trait;
use ensue_sync::{Answer, Error, ErrorKind, Exchange, Heads, Peer, Replica, Result};
use fastrand::Rng;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::{RawValue, to_raw_value};

pub struct BadLink {
    to: Replica,
    random: Mutex<Rng>,
    /// The requests that are still on their way.
    delayed: Mutex<Vec<Exchange>>,
}

impl BadLink {
    pub fn new(to: &Replica, random: Rng) -> Self {
        Self { to: to.clone(), random: Mutex::new(random), delayed: Mutex::default() }
    }

    pub fn into_delayed(self) -> Vec<Exchange> {
        self.delayed.into_inner().unwrap()
    }

    fn one_in(&self, times: u32) -> bool {
        self.random.lock().unwrap().u32(..times) == 0
    }

    fn cut(&self) -> Result<()> {
        if self.one_in(12) { Err(Error::new(ErrorKind::Peer, "the link is cut")) } else { Ok(()) }
    }

    fn mangle<T: Serialize + DeserializeOwned>(&self, message: &T) -> T {
        let mut fields: BTreeMap<String, Box<RawValue>> = through_json(message);
        if let Some(events) = fields.get_mut("events").filter(|_| self.one_in(3)) {
            let (mut entries, random): (Vec<Box<RawValue>>, _) =
                (through_json(events), &mut self.random.lock().unwrap());
            entries.retain(|_| random.u32(..4) > 0);
            entries.extend(random.choice(entries.clone()));
            random.shuffle(&mut entries);
            *events = to_raw_value(&entries).unwrap();
        }
        through_json(&fields)
    }
}

fn through_json<T: DeserializeOwned>(value: &impl Serialize) -> T {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

#[async_trait]
impl Peer for BadLink {
    async fn heads(&self) -> Result<Heads> {
        self.cut()?;
        Ok(through_json(&self.to.heads().await?))
    }

    async fn exchange(&self, request: Exchange) -> Result<Answer> {
        if self.one_in(6) {
            self.delayed.lock().unwrap().push(self.mangle(&request));
        }
        self.cut()?;
        let answer = self.to.exchange(self.mangle(&request)).await?;
        self.cut()?;
        Ok(self.mangle(&answer))
    }
}
