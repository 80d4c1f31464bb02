//! Opens several files as one input, and settles what no one of them shows alone.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::bail;

use super::origin::Origin;
use super::spacing::Steps;
use super::{Budget, Opened, Survey, naming};
use crate::feed::decode::Options;
use crate::feed::trace::Trace;
use crate::feed::{Batches, deferred};
use crate::market::{Symbol, listed};

/// Further files are closed after a look at their start, and opened again when their time comes.
const MAX_KEPT_OPEN: usize = 16;

struct Member {
    origin: Origin,
    input: u32,
    options: Options,
    survey: Survey,
    /// None if it is to be opened again.
    batches: Option<Batches>,
}

impl Member {
    fn reopened(&self) -> anyhow::Result<Opened> {
        Opened::open(&self.origin, self.input, &self.options, &Budget::default())
    }

    /// A dated name says where the file belongs in its series, so its start will do.
    fn trace(&self) -> anyhow::Result<Trace> {
        let head = &self.survey.head;
        if head.period().is_none_or(|period| naming::is_dated(&self.origin, period.start)) {
            return Ok(head.clone());
        }
        let mut trace = Trace::default();
        // A failure is reported when its turn comes.
        self.reopened()?.batches.map_while(Result::ok).for_each(|batch| trace.note(&batch.records));
        Ok(trace)
    }
}

/// The files' inputs are numbered from `first_input`.
pub(crate) fn open_all(
    origins: Vec<Origin>,
    first_input: u32,
    options: &Options,
    budget: &Budget,
) -> anyhow::Result<Vec<Opened>> {
    let mut members = Vec::new();
    for (input, origin) in (first_input..).zip(origins) {
        let is_kept = members.len() < MAX_KEPT_OPEN || !origin.is_repeatable();
        let own = if is_kept { budget.clone() } else { Budget::default() };
        let Opened { survey, batches } = Opened::open(&origin, input, options, &own)?;
        members.push(Member {
            origin,
            input,
            options: options.clone(),
            survey,
            batches: is_kept.then_some(batches),
        });
    }
    share_candle_length(&mut members)?;
    part_instruments(&mut members)?;
    let open = |Member { origin, input, options, survey, batches }| {
        let budget = budget.clone();
        let reopen = move || Ok(Opened::open(&origin, input, &options, &budget)?.batches);
        Opened { survey, batches: batches.unwrap_or_else(|| deferred(reopen)) }
    };
    Ok(members.into_iter().map(open).collect())
}

/// A file with one stamp, as of one day's bars, takes its candles' length from the steps between
/// such files, or else from the other files.
fn share_candle_length(members: &mut [Member]) -> anyhow::Result<()> {
    let (mut unknown, known): (Vec<_>, Vec<_>) = members
        .iter_mut()
        .filter(|member| member.survey.candle_length.is_some() && member.origin.is_repeatable())
        .partition(|member| member.survey.is_length_assumed);
    let mut starts: Vec<_> = unknown.iter().filter_map(|own| own.survey.starts_after).collect();
    starts.sort();
    let mut steps = Steps::default();
    starts.into_iter().for_each(|start| steps.note(0, start));
    let others = known.iter().filter_map(|member| member.survey.candle_length).min();
    let Some(length) = others.into_iter().chain(steps.candle_length()).min() else { return Ok(()) };
    for member in unknown.iter_mut().filter(|member| member.options.candle_length != length) {
        member.options.candle_length = length;
        (member.survey, member.batches) = (member.reopened()?.survey, None);
    }
    Ok(())
}

/// A file of one symbol, with its outline.
struct Piece<'a> {
    member: &'a mut Member,
    trace: Trace,
}

/// Two files that would share a name, and cannot be one instrument's. `pieces` are in time order.
fn clash<'a>(pieces: &'a [Piece], names: &[String]) -> Option<[&'a Origin; 2]> {
    let mut longest: HashMap<&str, &Piece> = HashMap::new();
    for (piece, name) in pieces.iter().zip(names) {
        let other = longest.entry(name).or_insert(piece);
        let [a, b] = [&other.member.origin, &piece.member.origin];
        let is_alike = other.member.survey.candle_length == piece.member.survey.candle_length;
        if other.member.input != piece.member.input
            && piece.trace.overlaps(&other.trace)
            && ((is_alike && naming::with_suffix(a) != naming::with_suffix(b))
                || (piece.trace.contradicts(&other.trace) && other.trace.contradicts(&piece.trace)))
        {
            return Some([a, b]);
        }
        let end = |piece: &Piece| piece.trace.period().map(|period| period.end);
        if end(piece) > end(other) {
            *other = piece;
        }
    }
    None
}

/// Files that share a default name are one symbol if they follow each other in time. If they run
/// side by side instead, they are named by whatever in their paths tells them apart.
fn part_instruments(members: &mut [Member]) -> anyhow::Result<()> {
    let mut groups: BTreeMap<String, Vec<&mut Member>> = BTreeMap::new();
    for member in
        members.iter_mut().filter(|own| own.survey.is_named_by_file && own.origin.is_repeatable())
    {
        groups.entry(naming::default_symbol(&member.origin).to_string()).or_default().push(member);
    }
    // How many groups could take each name.
    let mut claims: HashMap<String, usize> = HashMap::new();
    for (name, group) in &groups {
        let all = group.iter().flat_map(|member| naming::alternatives(&member.origin)).flatten();
        let distinct: HashSet<_> = all.chain([name.clone()]).collect();
        distinct.into_iter().for_each(|name| *claims.entry(name).or_default() += 1);
    }
    for (name, group) in groups.into_iter().filter(|group| group.1.len() > 1) {
        let mut pieces = Vec::new();
        for member in group {
            pieces.push(Piece { trace: member.trace()?, member });
        }
        pieces.sort_by_key(|piece| piece.trace.period().map(|period| period.start));
        let Some([a, b]) = clash(&pieces, &vec![name.clone(); pieces.len()]) else { continue };
        let choices: Vec<_> =
            pieces.iter().map(|own| naming::alternatives(&own.member.origin)).collect();
        let is_free = |own: &String| claims[own] == 1 && Symbol::new(own).is_ok();
        let names = (0..choices[0].len())
            .filter_map(|way| {
                choices
                    .iter()
                    .map(|own| own[way].clone().filter(is_free))
                    .collect::<Option<Vec<_>>>()
            })
            .find(|names| clash(&pieces, names).is_none());
        let Some(names) = names else {
            bail!(
                "{} and {} would both be the symbol {name}, but have other prices at the same times. \
                 Rename them, or give --symbol to merge them all the same",
                a.name(),
                b.name()
            );
        };
        let some: Vec<_> = names.iter().collect::<BTreeSet<_>>().into_iter().take(3).collect();
        tracing::info!(
            "the files that would be {name} cover the same times, so they are read as symbols such as {}",
            listed(&some)
        );
        for (Piece { member, .. }, name) in pieces.into_iter().zip(names) {
            (member.options.file_symbol, member.batches) = (Symbol::new(&name).ok(), None);
        }
    }
    Ok(())
}
