//! One node of a cluster, and the tasks that keep it a member.

mod heartbeat;
mod hosting;
mod outbox;
mod requests;
mod roster;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ensue::Timestamp;
use futures_util::future::join_all;
use tokio::sync::{RwLock, Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::heartbeat::Occasion;
use self::hosting::Folder;
pub(crate) use self::hosting::Seat;
use self::roster::{Member, Roster};
use crate::failure::Result;
use crate::link::Link;
use crate::log::Log;
use crate::shortcuts::Shortcuts;
use crate::{NatsOptions, lock, meters, setup};

/// How long a node that shuts down waits for the requests in hand.
const LAST_ANSWERS: Duration = Duration::from_secs(5);

pub(crate) struct Node {
    pub id: String,
    pub link: Arc<Link>,
    pub roster: Roster,
    pub seats: Vec<Seat>,
    /// Each forwarded command holds this for reading while it runs.
    pub runtime: RwLock<Option<Arc<dyn crate::membership::Node>>>,
    in_hand: Arc<Semaphore>,
    at_work: Arc<Semaphore>,
    outbox: mpsc::Sender<outbox::Letter>,
    folder: Folder,
}

/// A node with its tasks, which end when the last partition is closed or when this is dropped.
pub(crate) struct Running {
    pub node: Arc<Node>,
    tasks: Mutex<JoinSet<()>>,
    open_partitions: Mutex<BTreeSet<usize>>,
}

impl Running {
    pub async fn start(options: &NatsOptions) -> Result<Self> {
        meters::describe();
        let folder = match &options.data {
            Some(data) => Folder::claim(data.join(&options.name))?,
            None => Folder::Temporary(Mutex::default()),
        };
        let link = Arc::new(setup::connect(options).await?);
        setup::check_permissions(&link).await?;
        let partitions = setup::prepare_cluster(&link, options).await?;

        let (mut tasks, mut seats) = (JoinSet::new(), Vec::new());
        let shortcuts = Shortcuts::start(options, &mut tasks);
        for partition in 0..partitions {
            seats.push(Seat::new(Log::start(Arc::clone(&link), Arc::clone(&shortcuts), partition, &mut tasks).await?));
        }
        let id = options.node.clone().unwrap_or_else(ensue::__private::extension::host_name);
        let (token, started, has_folder) = (crate::token(), Timestamp::now(), options.data.is_some());
        let me = Member { token, id: id.clone(), started, has_folder, ..Member::default() };
        let roster = Roster::new(me, partitions, options.hosts);
        let [in_hand, at_work] = [(); 2].map(|()| Arc::new(Semaphore::new(requests::MOST_IN_HAND as usize)));
        let (outbox, letters) = mpsc::channel(requests::MOST_IN_HAND as usize);
        let node =
            Arc::new(Node { id, link, roster, seats, runtime: RwLock::default(), in_hand, at_work, outbox, folder });
        tasks.spawn(Arc::clone(&node).send_requests(letters));
        node.take_requests(&mut tasks).await?;
        node.join(&mut tasks).await?;
        tasks.spawn(Arc::clone(&node).stay_in_touch(options.clone()));

        let running = Self { node, tasks: Mutex::new(tasks), open_partitions: Mutex::new((0..partitions).collect()) };
        let seated = join_all((0..partitions).map(|partition| running.take_and_keep_seat(partition))).await;
        if let Some(error) = seated.into_iter().find_map(Result::err) {
            running.stop().await;
            return Err(error);
        }
        Ok(running)
    }

    async fn take_and_keep_seat(&self, partition: usize) -> Result<()> {
        self.node.take_seat(partition).await?;
        lock(&self.tasks).spawn(Arc::clone(&self.node).keep_seat(partition));
        Ok(())
    }

    pub async fn close(&self, partition: usize) {
        let was_last = {
            let mut open = lock(&self.open_partitions);
            open.remove(&partition) && open.is_empty()
        };
        if was_last {
            self.stop().await;
        }
    }

    async fn stop(&self) {
        let node = &self.node;
        node.declare(|me| me.copies.clear()).await;
        let answered = timeout(LAST_ANSWERS, node.in_hand.acquire_many(requests::MOST_IN_HAND)).await;
        let mut tasks = std::mem::take(&mut *lock(&self.tasks));
        tasks.shutdown().await;
        drop(answered);
        node.announce(Occasion::Farewell).await;
        node.link.close().await;
        join_all(node.seats.iter().map(Seat::vacate)).await;
        node.folder.release();
    }
}

impl Drop for Running {
    /// Requests in hand would otherwise keep their askers waiting for tasks that are gone.
    fn drop(&mut self) {
        self.node.link.abandon();
    }
}
