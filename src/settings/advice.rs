//! Warnings about settings, each given once however many symbols share them.

use std::sync::atomic::Ordering::Relaxed;

use super::{Settings, WeeklyHours};
use crate::market::Market;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Advice {
    Zone,
    Hours,
    WholeDays,
    Expiry,
    Calendar,
}

impl Settings {
    pub(crate) fn has_advised(&self, advice: Advice) -> bool {
        self.advised.load(Relaxed) & 1 << advice as u8 != 0
    }

    pub(crate) fn advise(&self, advice: Advice, text: impl FnOnce() -> String) {
        let bit = 1 << advice as u8;
        if !self.has_advised(advice) && self.advised.fetch_or(bit, Relaxed) & bit == 0 {
            tracing::warn!("{}", text());
        }
    }

    /// What to try when the hours reject most rows.
    pub(crate) fn remedy_for_hours(&self) -> String {
        let zone = self.zone_name();
        if let Some(market) = self.market {
            return format!(
                "they are those of --market {} in {zone}; check that, and --tz for times without an offset",
                market.name()
            );
        }
        let has_them = |market: &&Market| {
            let own: Option<WeeklyHours> = market.definition().weekly_hours().ok();
            own.as_ref() == self.hours.as_deref()
        };
        let market = Market::ALL.iter().find(has_them).map_or("", |market| market.name());
        let option = format!("--market {market}");
        format!(
            "they are read in {zone}; give {}, or check --market-tz and --tz",
            option.trim_end()
        )
    }
}
