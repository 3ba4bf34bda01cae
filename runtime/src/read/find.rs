//! Running a search, with its order and paging.

use std::ops::Bound::Unbounded;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde_json::value::RawValue;

use super::Fetched;
use super::fetch::Form;
use crate::actor::{Actor, ActorType};
use crate::adapter::{Condition, Order, Search, Test};
use crate::base::{ErrorKind, Result, excerpt, run_to_end, suggest};
use crate::index::{Path, Query};
use crate::model::SearchableField;
use crate::runtime::Runtime;

impl Runtime {
    /// The business ids of the actors that match, when awaited. It sees every acknowledged command.
    ///
    /// The first search after a change of the model rebuilds the index from the log.
    pub fn find<A: Actor>(&self, query: Query<A>) -> Finding<A> {
        let form = Form::typed(self.registry());
        Finding::new(self, form.and_then(|form| Ok((form, query.conditions.into_iter().collect::<Result<_>>()?))))
    }

    /// [`Runtime::find`] by the name of the actor type, with criteria such as `{"balance": {"gt": 100}}`.
    pub fn find_json(&self, actor: &str, criteria: &str) -> Finding<RawValue> {
        let prepared = Form::json(self.registry(), actor).and_then(|form| {
            let shape_of = |path: &str| searchable(&form.actor_type, path).map(|field| (&field.value_type, field.many));
            let conditions = crate::index::parse_criteria(criteria, shape_of)?;
            Ok((form, conditions))
        });
        Finding::new(self, prepared)
    }
}

fn searchable<'a>(actor_type: &'a ActorType, path: &str) -> Result<&'a SearchableField> {
    let fields = &actor_type.model().searchable;
    fields.iter().find(|field| field.path == path).ok_or_else(|| {
        let (actor, advice) = (actor_type.short_name(), suggest(path, fields.iter().map(|field| field.path)));
        ErrorKind::InvalidQuery.because(format!("`{}` is not a searchable field of `{actor}`{advice}", excerpt(path)))
    })
}

/// A search that runs when awaited. See [`Runtime::find`].
///
/// Ids come in order of their bytes unless another is set, and that order also breaks ties.
#[must_use = "nothing is searched until this is awaited"]
pub struct Finding<S: ?Sized> {
    runtime: Runtime,
    prepared: Result<(Form<S>, Search)>,
}

impl<A: Actor> Finding<A> {
    /// Sorts by a field, least first. A missing value is the least.
    pub fn order_by<T>(self, path: Path<A, T>) -> Self {
        self.order_by_named(path.path, false)
    }

    /// Sorts by a field, greatest first.
    pub fn order_by_descending<T>(self, path: Path<A, T>) -> Self {
        self.order_by_named(path.path, true)
    }
}

impl<S: ?Sized + 'static> Finding<S> {
    fn new(runtime: &Runtime, prepared: Result<(Form<S>, Vec<Condition>)>) -> Self {
        let prepared = prepared.and_then(|(form, conditions)| {
            crate::index::check_count(&conditions)?;
            let (index, conditions) = (Arc::clone(&form.actor_type.name), join_bounds(&form.actor_type, conditions));
            Ok((form, Search { index, conditions, order: None, offset: 0, limit: None }))
        });
        Self { runtime: runtime.clone(), prepared }
    }

    /// Sorts by the searchable path with this name.
    pub fn order_by_named(self, path: &str, descending: bool) -> Self {
        self.with(|actor_type, search| {
            if searchable(actor_type, path)?.many {
                return Err(ErrorKind::InvalidQuery
                    .because(format!("cannot sort by `{path}`, which has many values; choose a field with one")));
            }
            search.order = Some(Order { field: path.into(), descending });
            Ok(())
        })
    }

    /// Skips the first matches.
    pub fn offset(self, count: u64) -> Self {
        self.with(|_, search| {
            search.offset = count.min(i64::MAX.unsigned_abs());
            Ok(())
        })
    }

    /// Returns at most this many.
    pub fn limit(self, count: u64) -> Self {
        self.with(|_, search| {
            search.limit = Some(count.min(i64::MAX.unsigned_abs()));
            Ok(())
        })
    }

    /// How many actors match, whatever the offset and limit.
    pub async fn count(self) -> Result<u64> {
        let (runtime, (form, search)) = (self.runtime, self.prepared?);
        run_to_end(async move { runtime.count_matches(&form.actor_type, &search).await }).await
    }

    /// The matching actors. Each is fetched after the search, so a command in between shows in its state.
    pub async fn states(self) -> Result<Vec<Fetched<S>>> {
        let runtime = self.runtime.clone();
        let (form, ids) = run_to_end(self.ids()).await?;
        form.fetch_all(&runtime, ids).await
    }

    async fn ids(self) -> Result<(Form<S>, Vec<String>)> {
        let (form, search) = self.prepared?;
        let ids = self.runtime.matches(&form.actor_type, &search).await?;
        Ok((form, ids))
    }

    fn with(self, set: impl FnOnce(&ActorType, &mut Search) -> Result<()>) -> Self {
        let prepared =
            self.prepared.and_then(|(form, mut search)| set(&form.actor_type, &mut search).map(|()| (form, search)));
        Self { prepared, ..self }
    }
}

impl<S: ?Sized + 'static> IntoFuture for Finding<S> {
    type Output = Result<Vec<String>>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(run_to_end(async move { Ok(self.ids().await?.1) }))
    }
}

/// Makes a lower and an upper bound on one value a single range, which an index scans as one.
fn join_bounds(actor_type: &ActorType, conditions: Vec<Condition>) -> Vec<Condition> {
    let mut joined: Vec<Condition> = Vec::new();
    for condition in conditions {
        let is_single = searchable(actor_type, &condition.field).is_ok_and(|field| !field.many);
        let mut same_field = joined.iter_mut().filter(|earlier| is_single && earlier.field == condition.field);
        let was_joined = same_field.any(|earlier| match (&mut earlier.test, &condition.test) {
            (Test::Between(open @ Unbounded, _), Test::Between(bound, Unbounded))
            | (Test::Between(_, open @ Unbounded), Test::Between(Unbounded, bound)) => {
                *open = bound.clone();
                true
            }
            _ => false,
        });
        if !was_joined {
            joined.push(condition);
        }
    }
    joined
}
