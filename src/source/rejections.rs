//! What is said of the rows that were rejected, once an input has been read.

use anyhow::{bail, ensure};

use crate::market::{Rejection, RejectionCounts, counted, thousands};
use crate::settings::{Advice, Settings};

/// Logs them, and fails if they are most of the input.
pub(crate) fn check_rejections(
    rows: u64,
    rejected: &RejectionCounts,
    settings: &Settings,
) -> anyhow::Result<()> {
    log_rejections(rejected);
    advise_of_hours(rows, rejected, settings);
    ensure_mostly_used(rows, rejected)
}

/// Results from a minority of the rows would mislead.
pub(crate) fn ensure_mostly_used(rows: u64, rejected: &RejectionCounts) -> anyhow::Result<()> {
    let commonest = rejected.iter().max_by_key(|(_, count)| *count).map(|(cause, _)| cause);
    let advice = match commonest {
        Some(Rejection::Late) => "; rows must be in the order of time",
        _ => "",
    };
    let faults = rejected.count_of(Rejection::is_fault);
    ensure!(2 * faults <= rows, "most rows were rejected ({faults} of {rows}){advice}");
    if rows > 0 && rejected.count_of(|cause| !cause.is_repair()) >= rows {
        match commonest {
            Some(Rejection::SaleCondition | Rejection::Cancelled) => bail!(
                "every trade is marked as setting no price; --columns conditions=none,correction=none ignores the marks"
            ),
            _ => bail!("no row lies within --hours; check --market-tz and --tz"),
        }
    }
    Ok(())
}

pub(crate) fn advise_of_hours(rows: u64, rejected: &RejectionCounts, settings: &Settings) {
    let outside = rejected.of(Rejection::OutsideHours);
    if 2 * outside > rows {
        settings.advise(Advice::Hours, || {
            format!(
                "{outside} of {rows} rows lie outside the hours; {}",
                settings.remedy_for_hours()
            )
        });
    }
}

pub(crate) fn log_rejections(rejected: &RejectionCounts) {
    if rejected.total() > 0 {
        let causes: Vec<_> = rejected
            .iter()
            .map(|(cause, count)| format!("{} {}", cause.name(), thousands(count)))
            .collect();
        tracing::info!("rejected {}: {}", counted(rejected.total(), "row"), causes.join(", "));
    }
}
