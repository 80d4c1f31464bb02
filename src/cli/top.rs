//! `wavevol top`.

use std::io::IsTerminal;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::ensure;
use clap::Args;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::{Constraint, Layout};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{self, Block, Borders, Paragraph, TableState};
use ratatui::{DefaultTerminal, Frame};

use super::subscribe::WatchOptions;
use crate::lock::locked;
use crate::market::{EventKind, Span, Timestamp};
use crate::publish::watch::Update;
use crate::publish::{Hub, HubOptions, HubSink, Row, flag_line, price_text, sparkline};
use crate::runtime::Sink;
use crate::service::Signals;

const REDRAW: Duration = Duration::from_millis(250);
const TREND_LENGTH: usize = 20;
const FLAGS_SHOWN: u16 = 5;

/// Lower comes first.
type SortKey = fn(&Row) -> f64;

const ORDERS: [(&str, SortKey); 4] = [
    ("against normal", |row| row.relative.map_or(0.0, |ratio| -f64::from(ratio))),
    ("volatility", |row| row.volatility.map_or(0.0, |volatility| -f64::from(volatility))),
    ("last flag", |row| row.jump.map_or(0.0, |jump| -jump.0 as f64)),
    ("symbol", |_| 0.0),
];

#[derive(Args)]
pub(super) struct Top {
    #[command(flatten)]
    source: WatchOptions,
}

struct Screen {
    hub: Arc<Hub>,
    /// Why nothing is coming, while that is so.
    trouble: Arc<Mutex<Option<String>>>,
    order: usize,
    table: TableState,
}

fn clock(millis: i64) -> String {
    (Timestamp::from_nanos(0) + Span::MILLISECOND.times(millis))
        .to_jiff()
        .strftime("%T")
        .to_string()
}

fn table_row(row: &Row) -> widgets::Row<'static> {
    let right = |text: Option<String>| Line::from(text.unwrap_or("-".into())).right_aligned();
    let trend = row.trend[row.trend.len().saturating_sub(TREND_LENGTH)..]
        .iter()
        .map(|&level| f64::from(level.max(1)));
    let colour = match row.state {
        "stale" | "gap" => Color::Red,
        "live" if row.jump_active => Color::Yellow,
        "live" => Color::Reset,
        _ => Color::DarkGray,
    };
    widgets::Row::new([
        Line::from(row.symbol.to_string()),
        Line::from(if row.state == "live" && !row.ready { "warming" } else { row.state }),
        right(row.price.map(price_text)),
        right(row.volatility.map(|volatility| format!("{:.1}%", 100.0 * volatility))),
        right(row.relative.map(|ratio| format!("{ratio:.2}x"))),
        Line::from(sparkline(trend)),
        right(row.jump.map(|(time, moved, _)| format!("{:+.0} bp {}", 1e4 * moved, clock(time)))),
    ])
    .fg(colour)
}

impl Screen {
    fn draw(&mut self, frame: &mut Frame) {
        let parts =
            [Constraint::Length(1), Constraint::Fill(1), Constraint::Length(FLAGS_SHOWN + 1)];
        let [title, symbols, flags] = Layout::vertical(parts).areas(frame.area());
        let (order, key) = ORDERS[self.order];
        let mut rows = self.hub.rows();
        rows.sort_by(|a, b| key(a).total_cmp(&key(b)));
        let heading = match &*locked(&self.trouble) {
            Some(trouble) => {
                format!("STALE: {}; trying again", trouble.escape_debug()).red().bold()
            }
            None => format!(
                "wavevol  symbols: {}, sorted by {order}   s: sort  arrows: scroll  q: quit",
                rows.len()
            )
            .bold(),
        };
        frame.render_widget(heading, title);
        let names =
            ["symbol", "state", "price", "volatility", "of normal", "trend", "last flag, UTC"];
        let header = names.into_iter().zip([false, false, true, true, true, false, true]).map(
            |(name, is_number)| {
                if is_number { Line::from(name).right_aligned() } else { name.into() }
            },
        );
        let widths = [Constraint::Min(10)]
            .into_iter()
            .chain([7, 12, 10, 9, TREND_LENGTH as u16, 18].map(Constraint::Max));
        let table = widgets::Table::new(rows.iter().map(table_row), widths)
            .header(widgets::Row::new(header).dim())
            .row_highlight_style(Style::new().reversed());
        frame.render_stateful_widget(table, symbols, &mut self.table);
        let lines =
            self.hub.flags(None, None).into_iter().rev().take(FLAGS_SHOWN.into()).filter_map(
                |event| Some(Line::from(flag_line(&event.symbol, &event.payload.flag()?))),
            );
        frame.render_widget(
            Paragraph::new(lines.collect::<Vec<_>>())
                .block(Block::new().borders(Borders::TOP).title("Jumps and bursts ")),
            flags,
        );
    }

    fn run(&mut self, terminal: &mut DefaultTerminal, signals: &Signals) -> std::io::Result<()> {
        while !signals.has_stopped() {
            terminal.draw(|frame| self.draw(frame))?;
            let Some(Event::Key(key)) = event::poll(REDRAW)?.then(event::read).transpose()? else {
                continue;
            };
            match key.code {
                _ if key.is_release() => {}
                KeyCode::Char('q') | KeyCode::Esc => break,
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => break,
                KeyCode::Char('s') => self.order = (self.order + 1) % ORDERS.len(),
                KeyCode::Down => self.table.select_next(),
                KeyCode::Up => self.table.select_previous(),
                KeyCode::PageDown => self.table.scroll_down_by(20),
                KeyCode::PageUp => self.table.scroll_up_by(20),
                _ => {}
            }
        }
        Ok(())
    }
}

impl Top {
    pub(super) fn run(self) -> anyhow::Result<()> {
        ensure!(std::io::stdout().is_terminal(), "top needs a terminal; use subscribe for lines");
        let signals = Signals::watch(false)?;
        let watch = self.source.watch(&EventKind::DEFAULT, Some(Duration::MAX));
        let hub = Hub::new(HubOptions::default());
        let mut screen = Screen {
            hub: hub.clone(),
            trouble: Arc::default(),
            order: 0,
            table: TableState::default(),
        };
        let mut sink = HubSink::new(hub, false);
        let trouble = screen.trouble.clone();
        std::thread::spawn(move || {
            loop {
                // It resumes where it can, and otherwise begins again with the latest state.
                let outcome = watch.run(&mut |update| {
                    *locked(&trouble) = if let Update::Away(reason) = &update {
                        Some(reason.clone())
                    } else {
                        None
                    };
                    let Update::Event(event) = update else { return Ok(()) };
                    sink.publish(&event).and_then(|()| sink.flush())
                });
                *locked(&trouble) = Some(outcome.map_or_else(
                    |error| format!("{error:#}"),
                    |()| "the monitor has stopped".into(),
                ));
                std::thread::sleep(Duration::from_secs(1));
            }
        });
        let outcome = screen.run(&mut ratatui::try_init()?, &signals);
        ratatui::restore();
        Ok(outcome?)
    }
}
