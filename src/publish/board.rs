//! A table of the latest forecasts, portfolios, jumps and bursts, for a terminal.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Write};
use std::time::{Duration, Instant};

use console::{Term, style};

use crate::market::{
    Event, FlagSummary, Forecast, JumpState, Payload, Portfolio, Reach, Risk, Span, Symbol,
    Timestamp,
};
use crate::runtime::Sink;

const TREND_LENGTH: usize = 24;
const FLAGS_SHOWN: usize = 6;
const BLOCKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
/// Output that is no terminal cannot be redrawn, so it gets a new table this often at most.
const PLAIN_INTERVAL: Duration = Duration::from_millis(900);

struct Row {
    forecast: Forecast,
    /// The shortest horizon's recent volatilities.
    trend: VecDeque<f64>,
}

pub(crate) struct Board {
    terminal: Term,
    title: String,
    rows: BTreeMap<Symbol, Row>,
    /// Each one's risk and its last co-jump, as lines.
    portfolios: BTreeMap<Symbol, [String; 2]>,
    flags: VecDeque<(Symbol, FlagSummary)>,
    now: Timestamp,
    has_changed: bool,
    /// When the table was last drawn, and its number of lines.
    drawn: Option<(Instant, usize)>,
}

impl Board {
    pub(crate) fn new(title: String) -> Self {
        Self {
            terminal: Term::buffered_stdout(),
            title,
            rows: BTreeMap::new(),
            portfolios: BTreeMap::new(),
            flags: VecDeque::new(),
            now: Timestamp::MIN,
            has_changed: false,
            drawn: None,
        }
    }

    fn lines(&self) -> Vec<String> {
        let horizons = self.rows.values().take(1).flat_map(|row| row.forecast.horizons());
        let headings: String =
            horizons.map(|h| format!("{:>9}", format!("vol {}", Span::from(h.horizon)))).collect();
        let mut lines = vec![
            format!("{}  {} UTC", style(&self.title).bold(), self.now.to_jiff().strftime("%T")),
            String::new(),
            style(format!("{:<9}{:>13}{headings}  trend", "symbol", "price")).dim().to_string(),
        ];
        for (symbol, Row { forecast, trend }) in &self.rows {
            let cells: String = forecast
                .horizons()
                .iter()
                .map(|h| format!("{:>8.1}%", 100.0 * h.volatility))
                .collect();
            let line = format!(
                "{symbol:<9}{:>13}{cells}  {}",
                price_text(forecast.price),
                sparkline(trend.iter().copied())
            );
            lines.push(if forecast.jump_active { style(line).yellow().to_string() } else { line });
        }
        for (name, [risk, cojump]) in &self.portfolios {
            lines.extend([
                String::new(),
                format!("{name:<9}{risk}"),
                style(cojump).red().to_string(),
            ]);
        }
        lines.push(String::new());
        lines.extend(self.flags.iter().map(|(symbol, flag)| {
            let line = style(flag_line(symbol, flag));
            match flag.state {
                _ if flag.is_open => line.yellow(),
                state if state == JumpState::Retracted.name() => line.dim(),
                _ => line.red(),
            }
            .to_string()
        }));
        lines
    }
}

fn risk_line(portfolio: &Portfolio) -> String {
    let cell = |risk: &Risk| match &risk.reach {
        Reach::Horizon(horizon) => {
            Some(format!("  {} {:.0}", Span::from(*horizon), risk.value_at_risk_99))
        }
        Reach::Term(term, _) => {
            (&**term == "1day").then(|| format!("  {term} {:.0}", risk.value_at_risk_99))
        }
    };
    format!("99% value at risk:{}", portfolio.risks.iter().filter_map(cell).collect::<String>())
}

pub(crate) fn flag_line(symbol: &Symbol, flag: &FlagSummary) -> String {
    format!(
        "{}  {:<16}  {symbol:<9}{:>+7.1} bp{:>6.1} sigma",
        flag.at.to_jiff().strftime("%T%.3f"),
        format!("{} {}", flag.kind.name(), flag.state),
        1e4 * flag.log_return,
        flag.score,
    )
}

/// Five significant digits, or more to reach the point.
pub(crate) fn price_text(price: f64) -> String {
    format!("{price:.*}", (4.0 - price.log10().floor()).clamp(0.0, 11.0) as usize)
}

pub(crate) fn sparkline(values: impl Iterator<Item = f64> + Clone) -> String {
    let (low, high) =
        values.clone().fold((f64::INFINITY, 0.0_f64), |(low, high), v| (low.min(v), high.max(v)));
    // A nearly flat series should look flat.
    let range = (high - low).max(0.1 * high);
    values.map(|value| BLOCKS[((value - low) / range * 7.0).round() as usize]).collect()
}

impl Sink for Board {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        match &event.payload {
            Payload::Forecast(forecast) => {
                let mut trend =
                    self.rows.remove(&event.symbol).map(|row| row.trend).unwrap_or_default();
                trend.extend(forecast.horizons().first().map(|shortest| shortest.volatility));
                trend.drain(..trend.len().saturating_sub(TREND_LENGTH));
                self.rows.insert(event.symbol.clone(), Row { forecast: forecast.clone(), trend });
            }
            Payload::Portfolio(portfolio) => {
                self.portfolios.entry(event.symbol.clone()).or_default()[0] = risk_line(portfolio)
            }
            Payload::Cojump(cojump) => {
                let (at, members) = (cojump.at.to_jiff().strftime("%T%.3f"), cojump.members.len());
                self.portfolios.entry(event.symbol.clone()).or_default()[1] = format!(
                    "{at}  {members} members jumped together, {:+.0}",
                    cojump.weighted_return
                );
            }
            payload => {
                let Some(flag) = payload.flag() else { return Ok(()) };
                self.flags.retain(|(symbol, shown)| {
                    *symbol != event.symbol || !shown.is_same_flag(&flag)
                });
                self.flags.push_front((event.symbol.clone(), flag));
                self.flags.truncate(FLAGS_SHOWN);
            }
        }
        self.now = self.now.max(event.time);
        self.has_changed = true;
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let is_terminal = self.terminal.is_term();
        if !self.has_changed
            || (!is_terminal && self.drawn.is_some_and(|(at, _)| at.elapsed() < PLAIN_INTERVAL))
        {
            return Ok(());
        }
        let mut lines = self.lines();
        if is_terminal {
            // Lines that wrap or scroll away could not be cleared again.
            let (height, width) = self.terminal.size();
            lines.truncate(usize::from(height).saturating_sub(1));
            lines
                .iter_mut()
                .for_each(|line| *line = console::truncate_str(line, width.into(), "").into());
            self.terminal.clear_last_lines(self.drawn.map_or(0, |(_, count)| count))?;
        }
        writeln!(self.terminal, "{}", lines.join("\n"))?;
        self.drawn = Some((Instant::now(), lines.len()));
        self.has_changed = false;
        Write::flush(&mut self.terminal)
    }
}
