//! Holds an even share of the partitions. Each worker works its share out for itself.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::task::JoinSet;

use super::lease::Lease;
use super::members::Members;
use super::pointer::Superseded;
use super::{Cluster, Options, own_name, partition, runtime};
use crate::runtime::Pipeline;
use crate::service::Signals;

const ROUND: Duration = Duration::from_millis(250);
/// A new worker listens for the others first, so as not to take what it must give back.
const LISTENING_ROUNDS: u64 = 3;
/// A share must stay smaller this long before partitions are given up.
const SURPLUS_ROUNDS: u32 = 3;
/// Without a last checkpoint, a successor only has more of the log to repeat.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(20);

#[derive(Debug, Clone)]
pub(crate) struct Work {
    /// Each partition runs one like it.
    pub(crate) pipeline: Pipeline,
    pub(crate) checkpoint_every: Duration,
}

async fn hold(
    mut lease: Lease,
    cluster: Cluster,
    number: u32,
    work: Work,
    release: oneshot::Receiver<()>,
) -> (u32, anyhow::Result<()>) {
    tracing::info!("took partition {number}");
    let outcome = tokio::select! {
        biased;
        outcome = partition::run(cluster, number, work, lease.guard(), release) => outcome,
        () = lease.keep() => Err(Superseded.into()),
    };
    lease.release().await;
    match outcome {
        Ok(()) => tracing::info!("gave up partition {number}"),
        Err(error) if error.is::<Superseded>() => {
            tracing::warn!("lost partition {number}: {error}")
        }
        failure => return (number, failure),
    }
    (number, Ok(()))
}

/// Runs until it is stopped, and then hands its partitions on.
pub(crate) fn work(options: &Options, work: &Work, signals: &Signals) -> anyhow::Result<()> {
    let runtime = runtime()?;
    let outcome = runtime.block_on(async {
        let cluster = Cluster::open(options, true).await?;
        let name = own_name();
        let mut members =
            Members::join(cluster.jetstream.client(), &cluster.nats.prefix, &name).await?;
        tracing::info!("working as {name}");
        // The sender is gone once a partition is being given up.
        let mut held = BTreeMap::<u32, Option<oneshot::Sender<()>>>::new();
        let mut tasks = JoinSet::new();
        let mut surplus_rounds = 0;
        let mut outcome = Ok(());
        for round in (0..).take_while(|_| !signals.has_stopped()) {
            while let Some((number, ended)) = tasks.try_join_next().transpose()? {
                held.remove(&number);
                outcome = outcome.and(ended);
            }
            if outcome.is_err() {
                break;
            }
            let share = members.share(cluster.partitions as usize).await;
            let kept = held.values().flatten().count();
            surplus_rounds = if kept > share { surplus_rounds + 1 } else { 0 };
            if surplus_rounds >= SURPLUS_ROUNDS {
                held.values_mut()
                    .filter(|release| release.is_some())
                    .skip(share)
                    .for_each(|release| *release = None);
            }
            let mut others: Vec<u32> =
                (0..cluster.partitions).filter(|number| !held.contains_key(number)).collect();
            fastrand::shuffle(&mut others);
            let mut wanted = if round < LISTENING_ROUNDS { 0 } else { share.saturating_sub(kept) };
            let began = std::time::Instant::now();
            while let Some(number) =
                others.pop().filter(|_| wanted > 0 && began.elapsed() < 2 * ROUND)
            {
                if let Some(lease) =
                    Lease::acquire(&cluster.leases, format!("partition.{number}"), &name).await
                {
                    let (release, released) = oneshot::channel();
                    tasks.spawn(hold(lease, cluster.clone(), number, work.clone(), released));
                    held.insert(number, Some(release));
                    wanted -= 1;
                }
            }
            tokio::time::sleep(ROUND).await;
        }
        drop(held);
        members.leave().await;
        if tokio::time::timeout(SHUTDOWN_GRACE, tasks.join_all()).await.is_err() {
            tracing::warn!("left without storing every checkpoint");
        }
        outcome
    });
    runtime.shutdown_background();
    outcome
}
