//! Holds an even share of the partitions. Each worker works its share out for itself.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use futures_util::FutureExt;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;

use super::budget::SymbolBudget;
use super::lease::Lease;
use super::members::Members;
use super::partition::{self, Generation, Shared};
use super::pointer::{CheckpointStore, Superseded};
use super::retry::{Attempts, asked};
use super::settings::{self, Candidate};
use super::splitter::partitions_with_members;
use super::{Cluster, Options, own_name, portfolios, runtime};
use crate::lock::locked;
use crate::runtime::Pipeline;
use crate::service::Signals;
use crate::settings::SettingsBySymbol;

const ROUND: Duration = Duration::from_millis(250);
/// A new worker listens for the others first, so as not to take what it must give back.
const LISTENING_ROUNDS: u64 = 3;
/// A share must stay smaller this long before partitions are given up.
const SURPLUS_ROUNDS: u32 = 3;
/// Without a last checkpoint, a successor only has more of the log to repeat.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(20);

/// New symbols wait no longer for the worker to take its share.
const SETTLING: Duration = Duration::from_secs(10);
/// A partition that has failed is left to others for this long, and twice as long each time after.
const FIRST_BACKOFF: Duration = Duration::from_secs(2);
const MAX_BACKOFF: Duration = Duration::from_secs(60);
/// Its fault ends this long after the backoff, unless it has failed again.
const PROBATION: Duration = Duration::from_secs(15);

#[derive(Debug, Clone)]
pub(crate) struct Work {
    /// Each partition runs one like it.
    pub(crate) pipeline: Pipeline,
    pub(crate) checkpoint_every: Duration,
    /// Whether these settings replace the cluster's.
    pub(crate) changes_settings: bool,
}

async fn hold(
    mut lease: Lease,
    shared: Shared,
    number: u32,
    loading: Arc<()>,
    release: oneshot::Receiver<()>,
) -> (u32, anyhow::Result<()>) {
    let (cluster, guard) = (shared.cluster.clone(), lease.guard());
    let name = cluster.role_name(number);
    tracing::info!("took {name}");
    let run = async {
        let checkpoints = CheckpointStore::claim(&cluster, number, guard.assured().await).await?;
        let run = async {
            if number == cluster.portfolio_role() {
                drop(loading);
                return portfolios::run(shared, &checkpoints, guard, release).await;
            }
            partition::run(shared, number, &checkpoints, guard, loading, release).await
        };
        let outcome = AssertUnwindSafe(run).catch_unwind().await;
        let outcome = outcome.unwrap_or_else(|_| Err(anyhow!("internal error: its task panicked")));
        if let Err(error) = &outcome {
            drop(asked(checkpoints.note_problem(&format!("{error:#}"))).await);
        }
        outcome
    };
    let outcome = tokio::select! {
        biased;
        outcome = run => outcome,
        () = lease.keep(&cluster.retries) => Err(Superseded.into()),
    };
    locked(&cluster.metrics.role.partitions).remove(&number);
    cluster.metrics.forget_fault(&CheckpointStore::part(&cluster, number));
    lease.release().await;
    match outcome {
        Ok(()) => tracing::info!("gave up {name}"),
        Err(error) if error.is::<Superseded>() => {
            tracing::warn!("lost {name}: {error}")
        }
        failure => return (number, failure),
    }
    (number, Ok(()))
}

struct Backoff {
    length: Duration,
    until: Instant,
}

struct Worker<'a> {
    shared: &'a Shared,
    name: String,
    /// The sender is gone once a partition is being given up.
    held: BTreeMap<u32, Option<oneshot::Sender<()>>>,
    tasks: JoinSet<(u32, anyhow::Result<()>)>,
    failed: BTreeMap<u32, Backoff>,
    /// Each partition that is being loaded has a copy.
    loading: Arc<()>,
    surplus_rounds: u32,
    /// While the server refuses leases.
    acquiring: Option<Attempts<'a>>,
}

impl Worker<'_> {
    /// Takes the outcomes of partitions that have ended, and reports those that failed.
    fn collect(&mut self) -> anyhow::Result<()> {
        let (metrics, now) = (&self.shared.cluster.metrics, Instant::now());
        let part = |number| self.shared.cluster.role_name(number);
        while let Some((number, outcome)) = self.tasks.try_join_next().transpose()? {
            self.held.remove(&number);
            if let Err(error) = outcome {
                metrics
                    .report(&part(number), Err(format!("cannot run {}: {error:#}", part(number))));
                let before = self.failed.get(&number);
                let length =
                    before.map_or(FIRST_BACKOFF, |before| (2 * before.length).min(MAX_BACKOFF));
                self.failed.insert(number, Backoff { length, until: now + length });
            }
        }
        self.failed.retain(|&number, backoff| {
            let is_over = now > backoff.until + PROBATION;
            if is_over {
                metrics.forget_fault(&part(number));
            }
            !is_over
        });
        Ok(())
    }

    /// The number of partitions, and one more if there are portfolios.
    fn roles(&self) -> u32 {
        let has_portfolios = !self.shared.generation.borrow().with_members.is_empty();
        self.shared.cluster.partitions + u32::from(has_portfolios)
    }

    /// Gives partitions up or takes more, and returns how many are still missing from `share`.
    async fn balance(&mut self, share: usize) -> usize {
        let (cluster, roles) = (&self.shared.cluster, self.roles());
        self.held.range_mut(roles..).for_each(|(_, release)| *release = None);
        let kept = self.held.values().flatten().count();
        self.surplus_rounds = if kept > share { self.surplus_rounds + 1 } else { 0 };
        if self.surplus_rounds >= SURPLUS_ROUNDS {
            let surplus = self.held.values_mut().filter(|release| release.is_some()).skip(share);
            surplus.for_each(|release| *release = None);
        }
        let began = Instant::now();
        let is_resting =
            |number: &u32| self.failed.get(number).is_some_and(|backoff| began < backoff.until);
        let mut others: Vec<u32> = (0..roles)
            .filter(|number| !self.held.contains_key(number) && !is_resting(number))
            .collect();
        fastrand::shuffle(&mut others);
        let mut wanted = share.saturating_sub(kept);
        let mut refusal = None;
        while let Some(number) = others.pop().filter(|_| wanted > 0 && began.elapsed() < 2 * ROUND)
        {
            match Lease::acquire(&cluster.leases, format!("partition.{number}"), &self.name).await {
                Ok(Some(lease)) => {
                    let (release, released) = oneshot::channel();
                    self.tasks.spawn(hold(
                        lease,
                        self.shared.clone(),
                        number,
                        self.loading.clone(),
                        released,
                    ));
                    self.held.insert(number, Some(release));
                    wanted -= 1;
                }
                Ok(None) => {}
                Err(error) => refusal = Some(error),
            }
        }
        match refusal {
            Some(error) => self
                .acquiring
                .get_or_insert_with(|| cluster.retries.begin("take a lease"))
                .fail(&error),
            None => self.acquiring = None,
        }
        wanted.saturating_sub(
            self.failed.keys().filter(|number| !self.held.contains_key(number)).count(),
        )
    }
}

/// Runs until it is stopped, and then hands its partitions on.
pub(crate) fn work(options: &Options, work: &Work, signals: &Signals) -> anyhow::Result<()> {
    let runtime = runtime()?;
    let outcome = runtime.block_on(async {
        let cluster = Cluster::open(options, true, &work.pipeline.metrics).await?;
        cluster.watch_connection();
        portfolios::ensure_events_fit(&cluster, &work.pipeline.settings, &work.pipeline.events)?;
        let kinds: Vec<_> = work.pipeline.events.iter().map(|kind| kind.name()).collect();
        let candidate = Candidate {
            settings: work.pipeline.settings.clone(),
            output: format!("--events {} in {:?}", kinds.join(","), cluster.nats.encoding),
            changes_settings: work.changes_settings,
        };
        let generation = tokio::select! {
            generation = settings::join(&cluster, &candidate) => generation?,
            () = signals.stopped() => return Ok(()),
        };
        serve(cluster, generation, work, signals).await
    });
    runtime.shutdown_background();
    outcome
}

async fn serve(
    cluster: Cluster,
    generation: u64,
    work: &Work,
    signals: &Signals,
) -> anyhow::Result<()> {
    let name = own_name();
    let mut members =
        Members::join(cluster.jetstream.client(), &cluster.nats.prefix, &name).await?;
    tracing::info!("working as {name}");
    let (settled, is_settled) = watch::channel(false);
    let shared = Shared {
        generation: follow_settings(cluster.clone(), generation, &work.pipeline.settings),
        budget: SymbolBudget::new(work.pipeline.limit.max),
        work: work.clone(),
        cluster,
        is_settled,
    };
    let mut worker = Worker {
        shared: &shared,
        name,
        held: BTreeMap::new(),
        tasks: JoinSet::new(),
        failed: BTreeMap::new(),
        loading: Arc::default(),
        surplus_rounds: 0,
        acquiring: None,
    };
    let mut complete_at = Instant::now();
    for round in (0..).take_while(|_| !signals.has_stopped()) {
        worker.collect()?;
        let share = members.share(worker.roles() as usize).await;
        if round >= LISTENING_ROUNDS {
            if worker.balance(share).await == 0 && Arc::strong_count(&worker.loading) == 1 {
                complete_at = Instant::now();
                settled.send_replace(true);
            } else {
                settled.send_replace(complete_at.elapsed() > SETTLING);
            }
            shared.cluster.metrics.role.is_active.fetch_or(*settled.borrow(), Ordering::Relaxed);
        }
        tokio::time::sleep(ROUND).await;
    }
    drop((settled, worker.held));
    members.leave().await;
    if tokio::time::timeout(SHUTDOWN_GRACE, worker.tasks.join_all()).await.is_err() {
        tracing::warn!("left without storing every checkpoint");
    }
    Ok(())
}

fn follow_settings(
    cluster: Cluster,
    mut generation: u64,
    settings: &SettingsBySymbol,
) -> watch::Receiver<Generation> {
    let partitions = cluster.partitions;
    let describe = move |number, settings: &SettingsBySymbol| Generation {
        number,
        with_members: partitions_with_members(settings, partitions),
    };
    let (latest, follower) = watch::channel(describe(generation, settings));
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(4 * ROUND).await;
            if let Some(newer) = settings::newer_than(&cluster, generation).await {
                tracing::warn!(
                    "another worker has changed the cluster's settings, which this one now follows; give it the same before it restarts"
                );
                generation = newer;
                // Each partition reports settings that cannot be read.
                let settings = settings::load(&cluster, newer).await.unwrap_or_default();
                latest.send_replace(describe(newer, &settings));
            }
        }
    });
    follower
}
