//! `wavevol state`.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::{Args, ValueHint};
use serde_json::json;

use super::output;
use crate::engine::{Contents, Edit, Snapshot};
use crate::error::Usage;
use crate::market::{Symbol, Timestamp, thousands};
use crate::metrics::Metrics;
use crate::report::Table;
use crate::runtime::PendingSnapshot;
use crate::store::Checkpoints;

#[derive(Args)]
pub(super) struct State {
    /// The folder that was given with --state
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    folder: PathBuf,
    /// Drop this symbol and all that it has learned; may be repeated
    #[arg(long, value_name = "SYMBOL", value_parser = Symbol::new)]
    remove: Vec<Symbol>,
    /// Let this symbol learn anew, under a new epoch; may be repeated
    #[arg(long, value_name = "SYMBOL", value_parser = Symbol::new)]
    reset: Vec<Symbol>,
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
}

impl State {
    pub(super) fn run(self) -> anyhow::Result<()> {
        if let Some(symbol) = self.remove.iter().find(|symbol| self.reset.contains(symbol)) {
            return Err(Usage(format!("{symbol} is given with both --remove and --reset")).into());
        }
        if !self.remove.is_empty() || !self.reset.is_empty() {
            self.edit()?;
        }
        let (_, snapshot) =
            Checkpoints::newest(&self.folder)?.with_context(|| self.no_checkpoint())?;
        self.list(&snapshot)
    }

    fn no_checkpoint(&self) -> String {
        format!("{} holds no checkpoint", self.folder.display())
    }

    /// Makes all the edits, or none.
    fn edit(&self) -> anyhow::Result<()> {
        ensure!(self.folder.is_dir(), self.no_checkpoint());
        let mut checkpoints = Checkpoints::open(&self.folder, &Metrics::default())?;
        let mut snapshot = checkpoints.load()?.with_context(|| self.no_checkpoint())?;
        let removals = self.remove.iter().map(|symbol| (symbol, Edit::Remove));
        let edits: std::collections::BTreeMap<_, _> =
            removals.chain(self.reset.iter().map(|symbol| (symbol, Edit::Reset))).collect();
        for (symbol, &edit) in &edits {
            ensure!(
                snapshot.edit(symbol, edit, Timestamp::now()),
                "the checkpoint has no symbol {symbol}; nothing was changed"
            );
        }
        checkpoints
            .keep_aside()
            .and_then(|()| checkpoints.save(&PendingSnapshot::of(snapshot), |_| Ok(())))
            .with_context(|| format!("cannot write a checkpoint to {}", self.folder.display()))?;
        edits.iter().for_each(|(symbol, edit)| tracing::info!("{} {symbol}", edit.past_tense()));
        Ok(())
    }

    fn list(&self, snapshot: &Snapshot) -> anyhow::Result<()> {
        let Contents { revision, taken, settings, .. } = &snapshot.contents;
        let mut machines: Vec<_> = snapshot.machines().collect();
        machines.sort_by_key(|machine| machine.symbol());
        let mut table = Table::new("Symbols", ["", "bar", "last tick", "ready", "epoch", "seq"]);
        let mut symbols = Vec::new();
        for machine in machines {
            let (symbol, standing) = (machine.symbol(), machine.standing());
            let bar = settings.of(symbol).bar;
            let last_tick = Some(machine.last_tick()).filter(|time| time.is_supported());
            table.row(
                symbol,
                [
                    bar.to_string(),
                    last_tick.map_or("none".into(), |time| format!("{time:.0}")),
                    if standing.is_ready { "yes" } else { "no" }.into(),
                    standing.epoch.map_or("none".into(), |epoch| epoch.to_string()),
                    thousands(standing.seq),
                ],
            );
            symbols.push(json!({
                "symbol": symbol.as_str(),
                "bar_seconds": bar.seconds(),
                "last_tick": last_tick.map(|time| time.to_string()),
                "ready": standing.is_ready,
                "epoch": standing.epoch,
                "seq": standing.seq,
            }));
        }
        let table = table
            .note(format!("The checkpoint is of {taken:.0}, and of model revision {revision}."));
        let json = json!({"taken": taken.to_string(), "revision": revision, "symbols": symbols});
        output::print_report(self.json, &json, &[table])
    }
}
