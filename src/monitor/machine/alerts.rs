//! Publishes the alerts that a symbol's forecasts and outlooks cause.

use super::Machine;
use crate::market::Payload;
use crate::monitor::Host;

impl Machine {
    /// Publishes a forecast or an outlook, and then its alerts.
    pub(super) fn emit_with_alerts(&mut self, payload: Option<Payload>, host: &mut dyn Host) {
        let stamper = &mut self.stamper;
        let watched =
            payload.as_ref().filter(|_| !self.alerts.is_empty() && !stamper.muted).cloned();
        stamper.emit(payload, host);
        if let Some(payload) = watched {
            let now = stamper.now;
            self.alerts.check(&payload, now, |alert| stamper.emit(Payload::Alert(alert), host));
        }
    }

    pub(super) fn configure_alerts(&mut self) {
        let symbol = &self.stamper.symbol;
        self.alerts.configure(self.settings.source.alerts.iter().filter(|own| own.covers(symbol)));
    }

    /// Call this after [`reconfigure`](Self::reconfigure).
    pub(crate) fn clear_dropped_alerts(&mut self, host: &mut dyn Host) {
        let stamper = &mut self.stamper;
        let was_muted = std::mem::take(&mut stamper.muted);
        self.alerts.clear_dropped(|alert| stamper.emit(Payload::Alert(alert), host));
        stamper.muted = was_muted;
    }
}
