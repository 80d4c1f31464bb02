//! The settings that every worker must share. Each change is a new generation, and all are kept,
//! since a partition that repeats its log needs those that held at the time.

use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use serde::{Deserialize, Serialize};

use super::reader::Reader;
use super::{Cluster, pointer};
use crate::market::listed;
use crate::settings::SettingsBySymbol;
use crate::state;

pub(super) const FIRST_GENERATION: u64 = 1;
/// Until a worker has stored the settings, this key has the options that an ingest was given.
const INGEST_KEY: &str = "ingest-options";
const ADVICE: &str = "give every process the same settings, or change the cluster's by starting one worker with --change-settings";

#[derive(Debug, Serialize, Deserialize)]
struct Generation {
    object: String,
    /// The flags that chose the types of event and their encoding.
    output: String,
}

fn key(generation: u64) -> String {
    format!("settings.{generation}")
}

/// The last generation from `first` on.
async fn latest_from(cluster: &Cluster, first: u64) -> anyhow::Result<Option<(u64, Generation)>> {
    let mut latest = None;
    for number in first.. {
        let Some(generation) = cluster.look_up(&key(number)).await?.0 else { break };
        latest = Some((number, generation));
    }
    Ok(latest)
}

pub(super) async fn newer_than(cluster: &Cluster, generation: u64) -> Option<u64> {
    Some(latest_from(cluster, generation + 1).await.ok()??.0)
}

pub(super) async fn load(cluster: &Cluster, generation: u64) -> anyhow::Result<SettingsBySymbol> {
    let key = key(generation);
    let (found, _) = cluster
        .retries
        .until_done("read the directory", || cluster.look_up::<Generation>(&key))
        .await;
    let missing = || format!("the cluster's settings of generation {generation} are missing");
    let bytes = cluster.fetch(&found.with_context(missing)?.object).await.with_context(missing)?;
    state::read(&mut &bytes[..]).context("cannot read the cluster's settings")
}

fn ensure_fit(role: &str, differences: &[String]) -> anyhow::Result<()> {
    ensure!(
        differences.is_empty(),
        "this {role} does not fit the cluster: {}; {ADVICE}",
        listed(differences)
    );
    Ok(())
}

/// What a worker joins with.
pub(super) struct Candidate {
    pub(super) settings: Arc<SettingsBySymbol>,
    pub(super) output: String,
    pub(super) changes_settings: bool,
}

/// Turns a misfit away, or stores its settings. Returns the latest generation.
pub(super) async fn join(cluster: &Cluster, own: &Candidate) -> anyhow::Result<u64> {
    loop {
        let latest = || latest_from(cluster, FIRST_GENERATION);
        let next = match cluster.retries.until_done("read the directory", latest).await {
            Some((number, Generation { output, .. })) => {
                let differences = own.settings.differences(&load(cluster, number).await?, false);
                if !own.changes_settings || (differences.is_empty() && output == own.output) {
                    ensure_fit("worker", &differences)?;
                    if output != own.output {
                        tracing::warn!("this worker has {}, and others have {output}", own.output);
                    }
                    return Ok(number);
                }
                tracing::warn!("changing the cluster's settings: {}", listed(&differences));
                number + 1
            }
            None if own.changes_settings => FIRST_GENERATION,
            None => {
                ensure_fit("worker", &differences_from_past(cluster, &own.settings).await?)?;
                FIRST_GENERATION
            }
        };
        if store(cluster, next, own).await.context("cannot store the cluster's settings")? {
            return Ok(next);
        }
    }
}

/// False if another worker has stored this generation first.
async fn store(cluster: &Cluster, generation: u64, own: &Candidate) -> anyhow::Result<bool> {
    let bytes = state::to_bytes(&own.settings);
    let object = cluster.put(&format!("settings-{generation}"), &bytes).await?;
    let (key, ours) = (key(generation), Generation { object, output: own.output.clone() });
    let attempt = || async {
        match cluster.look_up::<Generation>(&key).await? {
            (Some(stored), _) => Ok(stored.object == ours.object),
            (None, revision) => cluster.update(&key, &ours, revision).await.map(|()| true),
        }
    };
    let is_ours = cluster.retries.until_done("store the settings", attempt).await;
    if !is_ours {
        cluster.delete(&ours.object).await;
    }
    Ok(is_ours)
}

/// For a cluster that has no settings stored: its checkpoints have theirs, and its ingest some.
async fn differences_from_past(
    cluster: &Cluster,
    own: &SettingsBySymbol,
) -> anyhow::Result<Vec<String>> {
    let mut differences = Vec::new();
    for partition in 0..cluster.partitions {
        if let Ok(Some((snapshot, ..))) = pointer::load::<Reader>(cluster, partition).await {
            differences = own.differences(&snapshot.contents.settings, false);
            if differences.is_empty() {
                return Ok(differences);
            }
        }
    }
    let given: Option<Vec<(String, String)>> = cluster.look_up(INGEST_KEY).await?.0;
    for (option, value) in given.into_iter().flatten() {
        let mut options = own.common.options().into_iter();
        let other = options.find(|own| own.option == option && own.value != value);
        differences.extend(
            other.map(|own| format!("{option} is {}, not {value} as for the ingest", own.value)),
        );
    }
    Ok(differences)
}

/// An ingest runs no monitors, so only the options that it was given must agree.
pub(super) async fn admit_ingest(cluster: &Cluster, own: &SettingsBySymbol) -> anyhow::Result<()> {
    let latest = || latest_from(cluster, FIRST_GENERATION);
    if let Some((number, _)) = cluster.retries.until_done("read the directory", latest).await {
        return ensure_fit("ingest", &own.differences(&load(cluster, number).await?, true));
    }
    let given = own.common.options().into_iter().filter(|each| each.is_given);
    let given: Vec<_> = given.map(|each| (each.option, each.value)).collect();
    match cluster.directory.put(INGEST_KEY, serde_json::to_vec(&given)?.into()).await {
        Ok(_) => Ok(()),
        Err(error) => bail!("cannot write to the cluster's directory: {error}"),
    }
}
