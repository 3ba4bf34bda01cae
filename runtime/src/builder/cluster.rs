//! What the builder is told about a cluster.

use std::any::TypeId;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};

use super::Builder;
use crate::actor::{Actor, Registry};
use crate::adapter::{Store, StoreError};
use crate::base::{ErrorKind, Result};
use crate::cluster::{Cluster, Placement, PlacementHints};

type Opener = Box<dyn Fn(String) -> BoxFuture<'static, Result<Arc<dyn Cluster>, StoreError>> + Send + Sync>;

#[derive(Default)]
pub(crate) struct Setup {
    pub(crate) chosen: Option<Arc<dyn Cluster>>,
    openers: Vec<(&'static str, Opener)>,
    hints: PlacementHints,
}

impl Builder {
    /// Runs as one node of a cluster, which takes the place of a store.
    #[doc(hidden)]
    pub fn cluster(mut self, cluster: impl Cluster) -> Self {
        self.cluster.chosen = Some(Arc::new(cluster));
        self
    }

    /// Lets [`Builder::connect`], and so a console's `--store`, take URLs with this scheme. `open` gets the whole URL.
    #[doc(hidden)]
    pub fn cluster_scheme<C: Cluster, F>(
        mut self,
        scheme: &'static str,
        open: impl Fn(String) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<C, StoreError>> + Send + 'static,
    {
        let open = move |url| open(url).map_ok(|cluster| Arc::new(cluster) as Arc<dyn Cluster>).boxed();
        self.cluster.openers.insert(0, (scheme, Box::new(open)));
        self
    }

    /// The schemes that [`Builder::cluster_scheme`] has added.
    #[doc(hidden)]
    pub fn cluster_schemes(&self) -> Vec<&'static str> {
        self.cluster.openers.iter().rev().map(|(scheme, _)| *scheme).collect()
    }

    /// On a cluster, keeps all the actors of two types, or of one named twice, in one partition. Do so from the start
    /// when a later model may emit, aggregate or rename among them, since actors never move.
    pub fn keep_together<A: Actor, B: Actor>(mut self) -> Self {
        self.cluster.hints.together.push((TypeId::of::<A>(), TypeId::of::<B>()));
        self.actor::<A>().actor::<B>()
    }

    /// On a cluster, spreads a type's actors by id although the compiler cannot rule out that they emit to others, are
    /// emitted to or are renamed. A command that then does reach another partition fails as
    /// [`CrossesPartitions`](ErrorKind::CrossesPartitions). A type that is already in one partition stays there.
    pub fn spread<A: Actor>(mut self) -> Self {
        self.cluster.hints.spread.push(TypeId::of::<A>());
        self.actor::<A>()
    }
}

impl Setup {
    /// The cluster at a URL, if its scheme is one of those added.
    pub(crate) fn open(&self, url: &str) -> Option<BoxFuture<'static, Result<Arc<dyn Cluster>, StoreError>>> {
        self.opener(url).map(|open| open(url.to_owned()))
    }

    pub(crate) fn opener(&self, url: &str) -> Option<&Opener> {
        let (scheme, _) = url.split_once(':')?;
        self.openers.iter().find(|(known, _)| known.eq_ignore_ascii_case(scheme)).map(|(_, open)| open)
    }

    pub(crate) async fn place(self, registry: &Registry, stores: &[Arc<dyn Store>]) -> Result<Placement> {
        let first = stores.first().ok_or_else(|| ErrorKind::Configuration.because("the cluster has no partition"))?;
        Placement::agree(Arc::clone(first) as _, stores.len(), crate::cluster::groups::of(registry, &self.hints)?).await
    }
}
