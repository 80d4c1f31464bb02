//! History that trains the monitors before their input.

use super::Source;
use crate::feed::Files;
use crate::market::Timestamp;
use crate::settings::{SettingsBuilder, SettingsBySymbol};
use crate::store::Recording;

pub(crate) enum WarmUp {
    Files(Files),
    Recording(Recording),
}

impl WarmUp {
    /// Adds each file's name to `names`. `common` is what the settings were built from.
    pub(crate) fn open(
        mut source: Source,
        common: &SettingsBuilder,
        settings: &SettingsBySymbol,
        names: &mut Vec<String>,
        start_of_input: impl FnOnce() -> Timestamp,
    ) -> anyhow::Result<Self> {
        if let Some(recording) = source.take_recording()? {
            return recording.first_contents().map(|_| Self::Recording(recording));
        }
        let files = source.open(common, names)?;
        files.check_step()?;
        files.check_bar(settings.longest_bar(), true)?;
        let mut warm_up = Self::Files(files);
        warm_up.end_days_at(settings, start_of_input);
        Ok(warm_up)
    }

    /// A daily file often runs up to today. Before shorter bars, the days that the input has yet to
    /// reach would be a look ahead.
    pub(crate) fn end_days_at(
        &mut self,
        settings: &SettingsBySymbol,
        start_of_input: impl FnOnce() -> Timestamp,
    ) {
        if let Self::Files(files) = self
            && !settings.common.is_daily()
            && files.are_daily().any(|is_daily| is_daily)
        {
            files.end_days_at(start_of_input());
        }
    }

    /// Whether it leaves all that is within a day to be learned.
    pub(crate) fn is_daily(&self) -> bool {
        matches!(self, Self::Files(files) if files.are_daily().all(|is_daily| is_daily))
    }
}
