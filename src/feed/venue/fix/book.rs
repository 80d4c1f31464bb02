//! One instrument's price levels, of which only the best are wanted.

/// Bounds a side whose counterparty never deletes.
const MAX_LEVELS: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    New,
    Change,
    Delete,
    /// By position: from the best level to this one, and from this one to the worst.
    DeleteThrough,
    DeleteFrom,
}

/// An entry of a snapshot or an increment.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry<'a> {
    pub(super) action: Action,
    /// 0 for the bid and 1 for the offer. An entry with a known id may lack it.
    pub(super) side: Option<usize>,
    pub(super) id: Option<&'a str>,
    /// The id that the level had before this change.
    pub(super) former_id: Option<&'a str>,
    /// From 1.
    pub(super) position: Option<usize>,
    pub(super) price: Option<f64>,
}

#[derive(Debug, Clone)]
struct Level {
    id: Option<String>,
    price: f64,
}

#[derive(Debug, Default)]
pub(super) struct Book {
    /// Best first if entries have positions, and otherwise oldest first.
    sides: [Vec<Level>; 2],
    /// The worst position that an entry has had. Zero if none has had any.
    depth: usize,
    /// More levels than one a side have come, or were asked for.
    is_deep: bool,
    has_deleted: bool,
    /// The counterparty gives each new best level a new id, and deletes none.
    is_replacing: bool,
    /// Which sides the message that is being read has added to.
    has_added: [bool; 2],
}

impl Book {
    pub(super) fn expect_depth(&mut self) {
        self.is_deep = true;
    }

    pub(super) fn clear(&mut self) {
        self.sides.iter_mut().for_each(Vec::clear);
    }

    pub(super) fn holds(&self, id: &str) -> bool {
        self.find(None, id).is_some()
    }

    /// The side and the index.
    fn find(&self, side: Option<usize>, id: &str) -> Option<(usize, usize)> {
        let at =
            |side: usize| self.sides[side].iter().position(|own| own.id.as_deref() == Some(id));
        (0..2)
            .filter(|&own| side.is_none_or(|side| side == own))
            .find_map(|side| Some((side, at(side)?)))
    }

    pub(super) fn apply(&mut self, entry: Entry) {
        let known = entry.former_id.or(entry.id).and_then(|id| self.find(entry.side, id));
        let Some(side) = entry.side.or(known.map(|(side, _)| side)) else { return };
        let known = known.map(|(_, index)| index);
        self.has_deleted |= entry.action == Action::Delete;
        if entry.action == Action::New && known.is_none() {
            self.is_deep |= std::mem::replace(&mut self.has_added[side], true);
        }
        match entry.position.filter(|position| (1..=MAX_LEVELS).contains(position)) {
            Some(position) => self.apply_at(side, position, known, entry),
            None => self.apply_by_id_or_price(side, known, entry),
        }
    }

    fn apply_at(&mut self, side: usize, position: usize, known: Option<usize>, entry: Entry) {
        self.depth = self.depth.max(position);
        let levels = &mut self.sides[side];
        let at = (position - 1).min(levels.len());
        let replaced = match entry.action {
            Action::DeleteThrough => return drop(levels.drain(..position.min(levels.len()))),
            Action::DeleteFrom => return levels.truncate(at),
            Action::New => known,
            // A level that a new one has pushed off the end is gone already.
            Action::Delete if entry.id.is_some() && levels.iter().any(|own| own.id.is_some()) => {
                known
            }
            Action::Change | Action::Delete => known.or((at < levels.len()).then_some(at)),
        };
        let old = replaced.map(|index| levels.remove(index));
        let price = entry.price.or(old.map(|old| old.price));
        if let Some(price) = price.filter(|_| entry.action != Action::Delete) {
            levels.insert(at.min(levels.len()), Level { id: entry.id.map(String::from), price });
        }
    }

    fn apply_by_id_or_price(&mut self, side: usize, known: Option<usize>, entry: Entry) {
        let is_delete = !matches!(entry.action, Action::New | Action::Change);
        let (is_deep, is_replacing) = (self.is_deep, self.is_replacing && !self.is_deep);
        let levels = &mut self.sides[side];
        let old = known.map(|index| levels.remove(index));
        // By the standard, a level with an id stays until it is deleted, and one without is replaced.
        let is_meant = |level: &Level| {
            let is_same_price = entry.price == Some(level.price);
            match (entry.id.is_some() && level.id.is_some(), is_delete) {
                (true, _) => is_replacing && !is_delete,
                (false, true) => is_same_price || (entry.price.is_none() && !is_deep),
                (false, false) => is_same_price || !is_deep,
            }
        };
        if old.is_none() {
            levels.retain(|level| !is_meant(level));
        }
        if let Some(price) =
            entry.price.or(old.as_ref().map(|old| old.price)).filter(|_| !is_delete)
        {
            // A book in the order of its positions keeps that order.
            let at = known.filter(|_| self.depth > 0).unwrap_or(levels.len());
            levels.insert(at, Level { id: entry.id.map(String::from), price });
        }
    }

    /// Ends a message. Returns the best bid and offer; zero for an empty side.
    pub(super) fn settle(&mut self) -> [f64; 2] {
        self.has_added = [false; 2];
        let [bid, ask] = self.best();
        self.is_replacing |= bid >= ask && ask > 0.0 && !self.is_deep && !self.has_deleted;
        let kept = if self.is_replacing && !self.is_deep { 1 } else { MAX_LEVELS };
        for levels in &mut self.sides {
            match self.depth {
                0 => drop(levels.drain(..levels.len().saturating_sub(kept))),
                depth => levels.truncate(depth),
            }
        }
        self.best()
    }

    fn best(&self) -> [f64; 2] {
        let best = |side: usize, better: fn(f64, f64) -> f64| {
            let mut prices = self.sides[side].iter().map(|level| level.price);
            if self.depth > 0 { prices.next() } else { prices.reduce(better) }.unwrap_or(0.0)
        };
        [best(0, f64::max), best(1, f64::min)]
    }
}
