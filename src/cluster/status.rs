//! Who holds each partition, and how far behind the log it is.

use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use serde::Serialize;

use super::lease::holding;
use super::pointer::look_up;
use super::retry::asked;
use super::settings;
use super::{Cluster, Options, runtime};

#[derive(Debug, Serialize)]
pub(crate) struct PartitionStatus {
    pub(crate) partition: u32,
    pub(crate) owner: Option<String>,
    /// Places in the log: the last message applied, and the last that a checkpoint holds.
    pub(crate) applied: u64,
    pub(crate) checkpoint: u64,
    /// The messages that wait, as of the owner's last word under a second ago.
    pub(crate) lag: u64,
    /// The ticks that the log has dropped before they were read.
    pub(crate) lost: u64,
    /// Why it has no owner, if the last one failed.
    pub(crate) problem: Option<String>,
}

async fn status_of(cluster: &Cluster, partition: u32) -> anyhow::Result<PartitionStatus> {
    let held =
        holding(&cluster.leases, &format!("partition.{partition}")).await?.map(|(held, _)| held);
    let (pointer, checkpoints) = look_up(cluster, partition).await?;
    let checkpoint = checkpoints.first().map_or(0, |latest| latest.1);
    let lost = held.as_ref().map_or(0, |held| held.lost).max(pointer.lost);
    let applied = held.as_ref().map_or(0, |held| held.applied).max(checkpoint);
    let counter = pull::Config {
        filter_subject: cluster.log_subject(partition),
        deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: applied + 1 },
        ack_policy: AckPolicy::None,
        inactive_threshold: Duration::from_secs(1),
        memory_storage: true,
        num_replicas: 1,
        ..Default::default()
    };
    let lag = asked(cluster.log.create_consumer(counter)).await?.cached_info().num_pending;
    let owner = held.map(|held| held.owner);
    Ok(PartitionStatus {
        partition,
        owner,
        applied,
        checkpoint,
        lag,
        lost,
        problem: pointer.problem,
    })
}

/// Of each partition, and of the portfolios if there are any.
pub(crate) fn status(
    options: &Options,
) -> anyhow::Result<(Vec<PartitionStatus>, Option<PartitionStatus>)> {
    runtime()?.block_on(async {
        let cluster = Cluster::open(options, false, &Default::default()).await?;
        let has_portfolios = match settings::newer_than(&cluster, 0).await {
            Some(latest) => {
                settings::load(&cluster, latest).await.is_ok_and(|own| own.portfolios.is_some())
            }
            None => false,
        };
        let each =
            (0..cluster.partitions + u32::from(has_portfolios)).map(|own| status_of(&cluster, own));
        let mut all = futures_util::future::try_join_all(each).await?;
        let portfolios = all.pop_if(|_| has_portfolios);
        Ok((all, portfolios))
    })
}
