//! One HTML file that loads nothing and runs nothing.

use std::path::Path;

use anyhow::Context;

use super::plot::{COLOURS, Mark};
use super::{Plot, Table};

pub(crate) struct Page {
    title: String,
    body: String,
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Page {
    pub(crate) fn new(title: &str, lead: &str) -> Self {
        let title = escaped(title);
        Self { body: format!("<h1>{title}</h1>\n<p class=lead>{}</p>\n", escaped(lead)), title }
    }

    pub(crate) fn heading(&mut self, text: &str) {
        self.body += &format!("<h2>{}</h2>\n", escaped(text));
    }

    pub(crate) fn table(&mut self, table: &Table) {
        let row = |tag: &str, cells: &[String]| {
            let cells: String =
                cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell))).collect();
            format!("<tr>{cells}</tr>\n")
        };
        let rows: String = table.rows.iter().map(|cells| row("td", cells)).collect();
        let title = escaped(&table.title);
        let header = row("th", &table.header);
        let note = escaped(&table.note);
        self.body += &format!(
            "<section><h3>{title}</h3><div class=scroll><table>\n{header}{rows}</table></div><p>{note}</p></section>\n"
        );
    }

    pub(crate) fn plot(&mut self, plot: &Plot) -> anyhow::Result<()> {
        let keys = plot.series.iter().zip(COLOURS.iter().cycle()).map(|(series, colour)| {
            let shape = if series.mark == Mark::Dots { "dot" } else { "line" };
            let (r, g, b) = colour;
            format!(
                "<span><i class={shape} style=\"background:rgb({r},{g},{b})\"></i>{}</span>",
                escaped(&series.name)
            )
        });
        let title = escaped(&plot.title);
        let legend = keys.collect::<String>();
        let svg = plot.svg()?;
        self.body += &format!(
            "<section><h3>{title}</h3><div class=legend>{legend}</div><div class=scroll>{svg}</div></section>\n"
        );
        Ok(())
    }

    pub(crate) fn save(&self, path: &Path) -> anyhow::Result<()> {
        let Self { title, body } = self;
        let style = include_str!("page.css");
        let html = format!(
            "<!doctype html>\n<html lang=en>\n<meta charset=utf-8>\n\
             <meta name=viewport content=\"width=device-width,initial-scale=1\">\n\
             <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n<main>\n{body}</main>\n</html>\n"
        );
        std::fs::write(path, html).with_context(|| format!("cannot write {}", path.display()))
    }
}
