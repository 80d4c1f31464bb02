//! Saving and restoring, in the format of the checkpoints of `--state`.

use std::io::{self, BufReader, BufWriter, Read, Write};

use anyhow::Context;

use super::Engine;
use crate::config::Config;
use crate::engine::{Contents, Now, Snapshot};
use crate::error::{Error, ErrorKind};
use crate::market::Timestamp;
use crate::monitor::Monitor;
use crate::state::{Persist, v2};
use crate::store::{SnapshotWriter, read_checkpoint};

fn write(
    out: impl Write,
    contents: &Contents,
    mut monitors: impl Iterator<Item = v2::MonitorCopy>,
    stage: Option<v2::PortfolioStage>,
) -> io::Result<()> {
    let mut out = BufWriter::new(out);
    SnapshotWriter::checkpoint(&mut out, contents, |writer| {
        monitors.try_for_each(|copy| writer.monitor(&copy))?;
        stage.map_or(Ok(()), |stage| writer.portfolios(&stage, || {}))
    })?;
    out.flush()
}

fn read(input: impl Read) -> Result<Snapshot, Error> {
    let snapshot = read_checkpoint(BufReader::new(input)).context("cannot restore the state");
    snapshot.map_err(|error| Error::of(ErrorKind::State.mark(error)))
}

impl Engine {
    /// Writes the settings and all that was learned, with open bars and undecided jumps. This and
    /// every later release can read it, and so can `--state`, as the file `checkpoint` in its folder.
    ///
    /// ```
    /// use wavevol::offline::{MarketOptions, simulate_market};
    /// use wavevol::{Config, Engine};
    ///
    /// let mut ticks = simulate_market(&MarketOptions::default().n(20_000))?;
    /// let mut engine = Engine::new(&Config::default())?;
    /// engine.handle_all(ticks.by_ref().take(10_000), drop);
    /// let mut saved = Vec::new();
    /// engine.save(&mut saved)?;
    ///
    /// let rest: Vec<_> = ticks.collect();
    /// let (mut expected, mut events) = (Vec::new(), Vec::new());
    /// engine.handle_all(rest.clone(), |event| expected.push(event));
    /// Engine::restore(&saved[..])?.handle_all(rest, |event| events.push(event));
    /// assert_eq!(events, expected);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of `out`.
    pub fn save(&mut self, out: impl Write) -> io::Result<()> {
        let contents = self.sequencer.contents(Timestamp::now());
        let stage = contents.settings.portfolios.as_ref().map(|_| self.stage.save());
        let shard = &mut self.sequencer.router.downstream.0;
        let copies = shard.open_slots().into_iter().filter_map(|slot| shard.save(slot, true));
        write(out, &contents, copies.map(|own| v2::MonitorCopy { position: None, ..own }), stage)
    }

    /// Goes on from what an engine, a monitor or `--state` saved, under the settings that it had.
    ///
    /// The types of event and the limit on symbols are the defaults until
    /// [`reconfigure`](Self::reconfigure). Input that the state already holds is skipped, so a file
    /// that has grown can be read again from its start.
    ///
    /// # Errors
    ///
    /// If the state is damaged, or of a later release.
    pub fn restore(input: impl Read) -> Result<Self, Error> {
        let snapshot = read(input)?;
        let mut engine = Self::with(snapshot.contents.settings.clone(), &Config::default());
        engine.step(|sequencer| {
            sequencer.restore(snapshot, Now::UNUSED);
            sequencer.end_recovery(None);
        });
        Ok(engine)
    }
}

impl Monitor {
    /// Writes the settings and all that was learned, as [`Engine::save`] does.
    ///
    /// ```
    /// use wavevol::{Monitor, Settings, Symbol};
    ///
    /// let mut monitor = Monitor::new(Symbol::new("SPY")?, &Settings::default());
    /// let mut saved = Vec::new();
    /// monitor.save(&mut saved)?;
    /// assert_eq!(Monitor::restore(&saved[..])?.symbol().as_str(), "SPY");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of `out`.
    pub fn save(&mut self, out: impl Write) -> io::Result<()> {
        let (monitor, pending) = self.snapshot();
        let contents = Contents::of_one(self.symbol(), self.settings(), pending, Timestamp::now());
        let copy = v2::MonitorCopy { symbol_id: 0, position: None, monitor, samples: Vec::new() };
        write(out, &contents, [copy].into_iter(), None)
    }

    /// Goes on from a saved state of one symbol. The counts of rejections start again.
    ///
    /// # Errors
    ///
    /// If the state is damaged, of a later release, or not of just one symbol.
    pub fn restore(input: impl Read) -> Result<Self, Error> {
        let Snapshot { contents, mut monitors, .. } = read(input)?;
        let count = monitors.len();
        let Some(saved) = monitors.pop().filter(|_| count == 1) else {
            let problem = anyhow::anyhow!("the state has {count} symbols; restore it as an engine");
            return Err(Error::of(ErrorKind::State.mark(problem)));
        };
        Ok(Self::resume(saved.machine, contents.pending_input()))
    }
}
