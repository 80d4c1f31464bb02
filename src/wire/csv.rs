//! Events as table rows: one for each horizon of a forecast, and for each parameter of a fit.

use std::borrow::Cow;
use std::io;

use serde::Serialize;

use super::map::Seconds;
use crate::market::{Event, EventKind, Payload};

pub(super) fn header(kind: EventKind) -> String {
    let own = match kind {
        EventKind::Forecast => {
            "trigger,price,last_tick_ns,ready,jump_active,year_seconds,gap_variance,\
             seconds,variance,sigma,volatility,variance_q05,variance_q95,value_at_risk_99,\
             relative_volatility"
        }
        EventKind::Jump => "id,state,reason,at_ns,return,score,price",
        EventKind::Burst => "id,state,from_ns,seconds,return,score,price,expected",
        EventKind::Fit => "model,converged,parameter,value,stderr",
        EventKind::Bar => "open,high,low,close,ticks,variance",
        EventKind::Status => "state,detail,return,score",
        EventKind::TailIndex => "alpha,alpha_low,alpha_high",
    };
    format!("type,symbol,epoch,seq,time,time_ns,{own},venue")
}

pub(super) fn write(event: &Event, out: &mut Vec<u8>) -> io::Result<()> {
    let mut rows = Rows {
        writer: csv::WriterBuilder::new().has_headers(false).buffer_capacity(512).from_writer(out),
        event,
    };
    match &event.payload {
        Payload::Forecast(f) => f.horizons().iter().try_for_each(|h| {
            rows.write((
                (f.trigger.name(), f.price, f.last_tick.as_nanos(), f.ready, f.jump_active),
                (f.year_seconds, f.gap_variance, Seconds(h.horizon), h.variance, h.sigma),
                (h.volatility, h.variance_q05, h.variance_q95, h.value_at_risk_99),
                f.relative_volatility,
            ))
        }),
        Payload::Jump(j) => rows.write((
            (j.id, j.state.name(), j.reason.map(|reason| reason.name())),
            (j.at.as_nanos(), j.log_return, j.score, j.price),
        )),
        Payload::Burst(b) => rows.write((
            (b.id, b.state.name(), b.from.as_nanos(), Seconds(b.window)),
            (b.log_return, b.score, b.price, b.expected),
        )),
        Payload::Fit(fit) => fit.parameters().iter().try_for_each(|p| {
            rows.write((fit.model.name(), fit.converged, p.name, p.value, p.stderr))
        }),
        Payload::TailIndex(t) => rows.write((t.alpha, t.alpha_low, t.alpha_high)),
        Payload::Bar(b) => rows.write((b.open, b.high, b.low, b.close, b.ticks, b.variance)),
        Payload::Status(s) => rows.write((s.state.name(), s.detail(), s.log_return, s.score)),
    }?;
    rows.writer.flush()
}

struct Rows<'a> {
    writer: csv::Writer<&'a mut Vec<u8>>,
    event: &'a Event,
}

impl Rows<'_> {
    fn write(&mut self, own: impl Serialize) -> csv::Result<()> {
        let Event { symbol, epoch, seq, time, .. } = self.event;
        let kind = self.event.kind().name();
        let symbol = spreadsheet_text(symbol.as_str());
        let text = time.to_string();
        let venue = self.event.venue.map(|venue| venue.name());
        self.writer.serialize((kind, symbol, epoch, seq, text, time.as_nanos(), own, venue))
    }
}

/// Marks text that a spreadsheet would otherwise run as a formula.
pub(crate) fn spreadsheet_text(text: &str) -> Cow<'_, str> {
    if text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}
