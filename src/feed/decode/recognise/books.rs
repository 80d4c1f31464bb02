//! Tells orders and the levels of a book from trades, which have the same columns.

use anyhow::bail;

use super::LEAST_ROWS;
use super::sample::{Content, Point, Sample, pairs, share};
use crate::feed::decode::Options;
use crate::feed::decode::cell::is_among;
use crate::feed::decode::headings::simplified;
use crate::feed::decode::layout::Layout;
use crate::feed::decode::roles::{Kind, Role};

const SIDES: [&str; 18] = [
    "buy", "sell", "b", "s", "a", "n", "bid", "ask", "bids", "asks", "offer", "buyer", "seller",
    "true", "false", "up", "down", "none",
];
const BOOK_SIDES: [&str; 5] = ["bid", "ask", "bids", "asks", "offer"];
const SIDE_HEADINGS: [&str; 6] = ["side", "direction", "aggressor", "maker", "taker", "isbuy"];
const TRADES: [&str; 8] = ["trade", "trades", "t", "last", "match", "fill", "execute", "execution"];
const BOOK_CHANGES: [&str; 17] = [
    "add", "new", "insert", "update", "modify", "change", "amend", "replace", "delete", "remove",
    "cancel", "clear", "snapshot", "snap", "delta", "set", "l2update",
];
/// The same as letters, which count only under one of [`ACTION_HEADINGS`].
const CHANGE_LETTERS: [&str; 8] = ["a", "m", "u", "c", "d", "x", "r", "f"];
const ACTION_HEADINGS: [&str; 4] = ["action", "type", "event", "msg"];
/// Columns that only a book has, if it also has a side.
const BOOK_HEADINGS: [&str; 7] =
    ["issnapshot", "level", "lvl", "depth", "position", "updatetype", "pricelevel"];

fn words_share(sample: &Sample, column: usize, words: &[&str]) -> f64 {
    share(sample.values(column).map(|cell| is_among(&cell.text(), words)))
}

/// Whether the column says who bought, or on which side an order rests.
pub(super) fn is_side(layout: &Layout, sample: &Sample, column: usize) -> bool {
    // The tickers A and B are no sides.
    let is_spelled_out =
        sample.values(column).any(|cell| cell.text().len() > 1 || cell.text() == "S");
    SIDE_HEADINGS.iter().any(|part| layout.keys[column].contains(part))
        || (is_spelled_out && words_share(sample, column, &SIDES) == 1.0)
}

fn refuse(reason: &str, sample: &Sample) -> anyhow::Result<()> {
    bail!(
        "this is an order book, not trades or quotes: {reason}; {}. Use a file of trades or of best \
         quotes, or name its prices with --columns price=A or --columns bid=A,ask=B",
        sample.shown()
    )
}

/// For a table in which no prices were found.
pub(super) fn check_unread(sample: &Sample) -> anyhow::Result<()> {
    let keys = || sample.header.iter().flatten().map(|heading| simplified(heading));
    match ["bids", "asks"].iter().all(|side| keys().any(|key| key.starts_with(side))) {
        true if sample.is_table => refuse("it has lists of bids and asks", sample),
        _ => Ok(()),
    }
}

/// Whether the rows of each stamp are distinct levels, with all of one side below all of the other.
fn are_ladders(points: &[Point], side: usize, sample: &Sample) -> bool {
    let is_ladder = |levels: &[Point]| {
        let mut levels = levels.to_vec();
        levels.sort_by(|a, b| a.price.total_cmp(&b.price));
        let turns =
            pairs(&levels).filter(|(a, b)| sample.cell(a.row, side) != sample.cell(b.row, side));
        levels.len() >= 4 && turns.count() == 1 && pairs(&levels).all(|(a, b)| a.price < b.price)
    };
    let stamps = points.chunk_by(|a, b| (a.symbol, a.time) == (b.symbol, b.time));
    points.len() >= LEAST_ROWS && share(stamps.map(is_ladder)) > 0.8
}

/// Keeps the trades of a table that marks them among other rows, and refuses a book.
pub(super) fn check(layout: &mut Layout, sample: &Sample, options: &Options) -> anyhow::Result<()> {
    if layout.kind != Kind::Trades || layout.trade_mark.is_some() {
        return Ok(());
    }
    let texts: Vec<_> = layout.unused().filter(|&c| sample.content(c) == Content::Text).collect();
    let of = |column, words: &[&str]| words_share(sample, column, words);
    let names_action = |c: usize| ACTION_HEADINGS.iter().any(|part| layout.keys[c].contains(part));
    let has_letters = |c| names_action(c) && of(c, &["a"]) > 0.05 && of(c, &["c", "d", "x"]) > 0.05;
    let changes = |c| of(c, if has_letters(c) { &CHANGE_LETTERS } else { &BOOK_CHANGES });
    let other_rows = |c| changes(c) + of(c, &BOOK_SIDES) + of(c, &["quote", "q"]);
    let marks_trades = |&c: &usize| {
        of(c, &TRADES) > 0.0 && other_rows(c) > 0.0 && of(c, &TRADES) + other_rows(c) > 0.9
            // The tape's exchanges are letters, Q and T among them.
            && (of(c, &["t", "q"]) < 0.5 || names_action(c))
    };
    if let Some(column) = texts.iter().copied().find(marks_trades) {
        layout.trade_mark = Some((column, &TRADES));
        return Ok(());
    }
    let side = layout
        .unused()
        .find(|&column| is_side(layout, sample, column) && layout.keys[column] != "issnapshot");
    let Some(side) = side.filter(|_| !layout.chosen.contains(&Role::Price)) else { return Ok(()) };
    if let Some(key) = layout.keys.iter().position(|key| BOOK_HEADINGS.contains(&&**key)) {
        return refuse(&format!("it has the column {}", layout.name(key)), sample);
    }
    let removes = |&c: &usize| {
        changes(c) > 0.9 && (has_letters(c) || of(c, &["delete", "remove", "cancel"]) > 0.05)
    };
    if let Some(column) = texts.iter().copied().find(removes) {
        return refuse(
            &format!("the column {} adds and removes orders", layout.name(column)),
            sample,
        );
    }
    let (mut points, _) = sample.read(layout, options);
    let removed = share(points.iter().map(|point| point.get(Role::Size) == 0.0));
    if (0.1..0.9).contains(&removed) && points.len() >= 20 {
        return refuse("many sizes are zero, as when a level is removed", sample);
    }
    if are_ladders(&points, side, sample) {
        return refuse("each stamp has several levels on either side", sample);
    }
    // Trades on one side follow the price; a book's levels hop about it, so steps undo each other.
    points.sort_by_key(|point| (point.symbol, sample.cell(point.row, side).text()));
    let is_one_side = |a: usize, b: usize| sample.cell(a, side) == sample.cell(b, side);
    let steps: Vec<f64> = pairs(&points)
        .filter(|(a, b)| is_one_side(a.row, b.row))
        .map(|(a, b)| (b.price / a.price).ln())
        .collect();
    let squares: f64 = steps.iter().map(|step| step * step).sum();
    let products: f64 = steps.windows(2).map(|pair| pair[0] * pair[1]).sum();
    let turns = share(steps.windows(2).map(|pair| pair[0] * pair[1] < 0.0));
    if of(side, &BOOK_SIDES) == 1.0
        && steps.len() >= 24
        && turns > 0.45
        && products < -0.3 * squares
    {
        return refuse("its bids and asks hop among levels", sample);
    }
    Ok(())
}
