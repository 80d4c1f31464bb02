//! What a monitor says after a restart or a warm-up, before its first bar.

use super::{Machine, SessionState};
use crate::market::{Payload, Timestamp, Trigger};
use crate::monitor::Host;

impl Machine {
    /// `present` is the wall clock's time, if that is the market's.
    pub(super) fn start(&mut self, present: Timestamp, host: &mut dyn Host) {
        self.publish_outlook(Trigger::Start, present, host);
        if !host.remembers() || self.session == SessionState::Unstarted || self.is_reading_history()
        {
            return;
        }
        // What it has learned ends with the last bar that closed.
        let from = self.bar.map_or(self.last_tick, |bar| bar.start.min(self.last_tick));
        if let Ok((horizons, relative)) = self.forecaster.preview(from) {
            let forecast = self.describe(Trigger::Start, horizons, relative);
            self.stamper.show(from, Payload::Forecast(forecast), host);
        }
        let now = self.stamper.now.max(from);
        self.alerts
            .standing()
            .for_each(|alert| self.stamper.show(now, Payload::Alert(alert), host));
    }
}
