//! Sizes for the streams, where the account on the server demands them.

use async_nats::jetstream;
use serde_json::Value;

use super::Options;
use super::retry::asked;

/// Leases and pointers are short: this holds those of the most partitions that there can be.
const BUCKET_BYTES: i64 = 16 << 20;
const LEAST_CHECKPOINT_BYTES: i64 = 64 << 20;

/// The `max_bytes` of each stream, or -1 for no limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Sizes {
    /// Of the log, and of the events.
    pub(super) stream: i64,
    pub(super) checkpoints: i64,
    pub(super) bucket: i64,
}

impl Sizes {
    pub(super) async fn ask(
        jetstream: &jetstream::Context,
        options: &Options,
    ) -> anyhow::Result<Self> {
        // The client's own type for this answer requires figures that a 2.9 server lacks.
        let account = asked(jetstream.request("INFO", &serde_json::json!({}))).await?;
        Ok(Self::within(&account, options.retention_bytes, options.replicas))
    }

    fn within(account: &Value, retention: Option<u64>, replicas: usize) -> Self {
        let tier = account["tiers"].get(format!("R{replicas}")).unwrap_or(account);
        let limits = &tier["limits"];
        let retention = retention.map(|bytes| i64::try_from(bytes).unwrap_or(i64::MAX));
        if limits["max_bytes_required"] != true {
            return Self { stream: retention.unwrap_or(-1), checkpoints: -1, bucket: -1 };
        }
        let positive = |value: &Value| value.as_i64().filter(|&bytes| bytes > 0);
        let taken = positive(&tier["storage"]).max(positive(&tier["reserved_storage"]));
        let free = positive(&limits["max_storage"])
            .map(|bytes| ((bytes - taken.unwrap_or(0)) / replicas as i64).max(100));
        let most = positive(&limits["storage_max_stream_bytes"]).unwrap_or(i64::MAX);
        // Other users of the account need room too.
        let stream = retention.or(free.map(|free| (free / 5).min(most))).unwrap_or(-1);
        let rest = free.map(|free| free.saturating_sub(stream.saturating_mul(2)).max(100));
        let checkpoints = rest.map_or(stream.max(LEAST_CHECKPOINT_BYTES), |rest| rest / 2);
        let bucket = rest.map_or(BUCKET_BYTES, |rest| (rest / 20).min(BUCKET_BYTES));
        Self { stream, checkpoints: checkpoints.min(most), bucket: bucket.min(most) }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_streams_fit_what_is_free_in_their_tier() {
        let limits = json!({"max_bytes_required": true, "max_storage": 9000, "storage_max_stream_bytes": 500});
        let account = json!({"tiers": {"R3": {"reserved_storage": 3000, "limits": limits}}});
        let expected = Sizes { stream: 400, checkpoints: 500, bucket: 60 };
        assert_eq!(Sizes::within(&account, None, 3), expected);
        let unlimited = Sizes { stream: 7, checkpoints: -1, bucket: -1 };
        assert_eq!(Sizes::within(&account, Some(7), 1), unlimited);
    }
}
