//! Holds the samples of portfolios' members, and reports them at each barrier.
//!
//! A barrier waits behind a symbol's deferred work as a tick would. So a report has just the
//! samples of the entries before it, however the closes were sliced.

use super::Shard;
use super::close::Deferred;
use super::context::{Output, ShardIo};
use crate::engine::reports::{StageInput, StagePart};
use crate::market::{BurstState, Event, JumpState, Payload, Sample, SampleKind};
use crate::monitor::Sampling;
use crate::settings::SettingsBySymbol;

/// This shard's part of an input, and how many symbols have yet to add to it.
pub(super) struct OpenPart {
    part: StagePart,
    awaited: usize,
}

pub(super) fn sampling_of(settings: &SettingsBySymbol) -> Option<Sampling> {
    let every = settings.portfolios.as_ref()?.every;
    Some(Sampling { every, terms: settings.common.terms.clone() })
}

/// A provisional jump may be a bad print, so only a confirmed one counts.
pub(super) fn flag_sample(event: &Event) -> Option<Sample> {
    let (at, log_return, is_jump) = match event.payload {
        Payload::Jump(jump) if jump.state == JumpState::Confirmed => {
            (jump.at, jump.log_return, true)
        }
        Payload::Burst(burst) if burst.state == BurstState::Started => {
            (burst.from, burst.log_return, false)
        }
        _ => return None,
    };
    Some(Sample { time: event.time, kind: SampleKind::Flag { at, log_return, is_jump } })
}

impl<Io: ShardIo> Shard<Io> {
    pub(super) fn begin_part(&mut self, part: StagePart) {
        let is_report = matches!(part.input, StageInput::Report(_));
        // This one is awaited until all slots have been seen.
        self.open_parts.push_back(OpenPart { part, awaited: 1 });
        let number = self.reported_parts + self.open_parts.len() as u64 - 1;
        for slot in (0..self.symbols.len()).filter(|_| is_report) {
            let Some(samples) = &self.context.samples[slot] else { continue };
            let is_behind = self.closes.has_work_for(slot);
            if (samples.is_empty() && !is_behind) || self.has_applied(slot) {
                continue;
            }
            self.open_parts[(number - self.reported_parts) as usize].awaited += 1;
            match is_behind {
                true => self.defer(slot, Deferred::Barrier(number)),
                false => self.add_to_part(number, Some(slot)),
            }
        }
        self.add_to_part(number, None);
    }

    /// Moves a symbol's samples into a part, and puts out the parts that are then whole.
    pub(super) fn add_to_part(&mut self, number: u64, slot: Option<usize>) {
        let open = &mut self.open_parts[(number - self.reported_parts) as usize];
        open.awaited -= 1;
        if let (Some(slot), StageInput::Report(report)) = (slot, &mut open.part.input) {
            let symbol = &self.context.symbols[slot].0;
            let samples = self.context.samples[slot].iter_mut().flat_map(|own| own.drain(..));
            report.samples.extend(samples.map(|sample| (symbol.clone(), sample)));
            // A warm-up may have left many.
            self.context.samples[slot].iter_mut().for_each(|own| own.shrink_to(8));
        }
        while self.open_parts.front().is_some_and(|first| first.awaited == 0)
            && let Some(OpenPart { part, .. }) = self.open_parts.pop_front()
        {
            self.reported_parts += 1;
            self.output_last(Output::Stage(part.into()));
        }
    }

    /// Does the deferred work that barriers wait for.
    pub(crate) fn complete_reports(&mut self) {
        while !self.open_parts.is_empty() && self.poll_work() {}
    }

    /// Follows the shard's latest settings in which symbols are members.
    pub(super) fn update_members(&mut self) {
        self.context.sampling = sampling_of(&self.settings);
        for slot in self.open_slots() {
            let is_member = self.settings.is_member(&self.context.symbols[slot].0);
            let samples = &mut self.context.samples[slot];
            *samples = is_member.then(|| samples.take().unwrap_or_default());
        }
    }
}
