//! Events as table rows: one for each horizon, term, parameter, cell of a matrix or member.

use std::time::Duration;

use super::portfolio::{BySymbol, Names};
use crate::market::{Event, EventKind, Membership, Payload, Reach, Timestamp};

/// One field. Its variant is the same in every row of a column.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Value<'a> {
    /// Text that a user chose.
    Name(&'a str),
    Text(Option<&'a str>),
    Time(Timestamp),
    Whole(i64),
    Number(Option<f64>),
    Seconds(Duration),
    Truth(bool),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Type {
    Text,
    Time,
    Whole,
    Number,
    Truth,
}

type Columns = &'static [(Type, &'static str)];

/// Each column's name and type.
pub(crate) fn columns(kind: EventKind) -> impl Iterator<Item = (&'static str, Type)> {
    use Type::*;
    const FIRST: Columns =
        &[(Text, "type symbol"), (Whole, "epoch seq"), (Time, "time"), (Whole, "time_ns")];
    let own: Columns = match kind {
        EventKind::Forecast => &[
            (Text, "trigger"),
            (Number, "price"),
            (Whole, "last_tick_ns"),
            (Truth, "ready jump_active"),
            (Number, "year_seconds gap_variance seconds variance sigma volatility"),
            (Number, "variance_q05 variance_q95 value_at_risk_99 relative_volatility"),
        ],
        EventKind::Outlook => &[
            (Text, "trigger"),
            (Number, "price"),
            (Whole, "last_tick_ns from_ns"),
            (Truth, "ready beyond_calendar"),
            (Text, "term"),
            (Whole, "until_ns"),
            (Number, "variance break_variance sigma volatility variance_q05 variance_q95"),
            (Number, "value_at_risk_99 value_at_risk_99_short"),
            (Number, "expected_shortfall_975 expected_shortfall_975_short"),
        ],
        EventKind::Covariance => &[
            (Truth, "ready terms_ready"),
            (Text, "missing"),
            (Number, "seconds"),
            (Text, "term"),
            (Whole, "until_ns"),
            (Text, "row column"),
            (Number, "covariance"),
        ],
        EventKind::Portfolio => &[
            (Truth, "ready terms_ready"),
            (Text, "missing"),
            (Number, "seconds"),
            (Text, "term"),
            (Whole, "until_ns"),
            (Number, "variance sigma value_at_risk_99 expected_shortfall_975"),
            (Text, "contributions"),
        ],
        EventKind::Cojump => {
            &[(Whole, "id at_ns"), (Number, "return"), (Text, "member"), (Number, "member_return")]
        }
        EventKind::Alert => &[(Text, "name state field"), (Number, "value threshold")],
        EventKind::Jump => &[
            (Whole, "id"),
            (Text, "state reason"),
            (Whole, "at_ns"),
            (Number, "return score price"),
        ],
        EventKind::Burst => &[
            (Whole, "id"),
            (Text, "state"),
            (Whole, "from_ns"),
            (Number, "seconds return score price"),
            (Truth, "expected"),
        ],
        EventKind::Fit => {
            &[(Text, "model"), (Truth, "converged"), (Text, "parameter"), (Number, "value stderr")]
        }
        EventKind::Bar => {
            &[(Number, "open high low close"), (Whole, "ticks"), (Number, "variance")]
        }
        EventKind::Status => &[(Text, "state detail"), (Number, "return score")],
        EventKind::TailIndex => &[(Number, "alpha alpha_low alpha_high")],
    };
    let all = FIRST.iter().chain(own).chain(&[(Text, "venue")]);
    all.flat_map(|&(own, names)| names.split(' ').map(move |name| (name, own)))
}

/// A list or a map in one cell.
fn json(value: impl serde::Serialize) -> String {
    serde_json::to_string(&value).unwrap_or_default()
}

/// The columns that the rows of a portfolio's forecasts begin with.
fn heading<'a>(
    members: &Membership,
    missing: &'a str,
    reach: &'a Reach,
    now: Timestamp,
) -> [Value<'a>; 6] {
    use Value::*;
    let (seconds, term, until) = match reach {
        Reach::Horizon(horizon) => (Seconds(*horizon), None, now + (*horizon).into()),
        Reach::Term(term, until) => (Number(None), Some(&**term), *until),
    };
    let [ready, terms_ready] = [members.ready, members.terms_ready].map(Truth);
    [ready, terms_ready, Text(Some(missing)), seconds, Text(term), Whole(until.as_nanos())]
}

/// Calls `write` with the values of each of the event's rows, in the order of its [`columns`].
pub(crate) fn for_each_row<E>(
    event: &Event,
    mut write: impl FnMut(&mut dyn Iterator<Item = &Value>) -> Result<(), E>,
) -> Result<(), E> {
    use Value::*;
    let text = |text| Text(Some(text));
    let number = |number| Number(Some(number));
    let count = |count: u64| Whole(count as i64);
    let nanos = |time: Timestamp| Whole(time.as_nanos());
    let Event { symbol, epoch, seq, time, venue, .. } = event;
    let first = [
        text(event.kind().name()),
        Name(symbol.as_str()),
        Whole(*epoch),
        count(*seq),
        Time(*time),
        nanos(*time),
    ];
    let last = [Text(venue.map(|venue| venue.name()))];
    let mut row = |parts: &[&[Value]]| {
        write(&mut first.iter().chain(parts.iter().copied().flatten()).chain(&last))
    };
    match &event.payload {
        Payload::Forecast(f) => f.horizons().iter().try_for_each(|h| {
            row(&[
                &[text(f.trigger.name()), number(f.price), nanos(f.last_tick)],
                &[Truth(f.ready), Truth(f.jump_active), number(f.year_seconds)],
                &[Number(f.gap_variance), Seconds(h.horizon)],
                &[h.variance, h.sigma, h.volatility, h.variance_q05, h.variance_q95].map(number),
                &[number(h.value_at_risk_99), Number(f.relative_volatility)],
            ])
        }),
        Payload::Outlook(o) => o.terms().try_for_each(|t| {
            row(&[
                &[text(o.trigger.name()), number(o.price), nanos(o.last_tick), nanos(o.from)],
                &[Truth(o.ready), Truth(o.beyond_calendar), Name(t.term), nanos(t.until)],
                &[t.variance, t.break_variance, t.sigma, t.volatility].map(number),
                &[t.variance_q05, t.variance_q95].map(number),
                &[t.value_at_risk_99, t.value_at_risk_99_short].map(number),
                &[t.expected_shortfall_975, t.expected_shortfall_975_short].map(number),
            ])
        }),
        Payload::Covariance(c) => {
            let (symbols, missing) = (&c.members.symbols, json(Names(&c.members.missing)));
            for matrix in &c.matrices {
                let heading = heading(&c.members, &missing, &matrix.reach, *time);
                for (first, cells) in symbols.iter().zip(&matrix.rows) {
                    for (second, &cell) in symbols.iter().zip(cells) {
                        row(&[
                            &heading,
                            &[Name(first.as_str()), Name(second.as_str()), number(cell)],
                        ])?;
                    }
                }
            }
            Ok(())
        }
        Payload::Portfolio(p) => p.risks.iter().try_for_each(|r| {
            row(&[
                &heading(&p.members, &json(Names(&p.members.missing)), &r.reach, *time),
                &[r.variance, r.sigma, r.value_at_risk_99, r.expected_shortfall_975].map(number),
                &[Text(Some(&json(BySymbol(&p.members.symbols, &r.contributions))))],
            ])
        }),
        Payload::Cojump(c) => c.members.iter().try_for_each(|(member, moved)| {
            let common = [count(c.id), nanos(c.at), number(c.weighted_return)];
            row(&[&common, &[Name(member.as_str()), number(*moved)]])
        }),
        Payload::Alert(a) => row(&[
            &[Name(a.name()), text(a.state.name()), text(a.field.name())],
            &[a.value, a.threshold].map(number),
        ]),
        Payload::Jump(j) => row(&[
            &[count(j.id), text(j.state.name()), Text(j.reason.map(|own| own.name())), nanos(j.at)],
            &[j.log_return, j.score, j.price].map(number),
        ]),
        Payload::Burst(b) => row(&[
            &[count(b.id), text(b.state.name()), nanos(b.from), Seconds(b.window)],
            &[number(b.log_return), number(b.score), number(b.price), Truth(b.expected)],
        ]),
        Payload::Fit(fit) => fit.parameters().iter().try_for_each(|p| {
            row(&[
                &[text(fit.model.name()), Truth(fit.converged)],
                &[text(p.name), number(p.value), Number(p.stderr)],
            ])
        }),
        Payload::TailIndex(t) => row(&[&[t.alpha, t.alpha_low, t.alpha_high].map(number)]),
        Payload::Bar(b) => row(&[
            &[b.open, b.high, b.low, b.close].map(number),
            &[count(b.ticks), number(b.variance)],
        ]),
        Payload::Status(s) => {
            row(&[&[text(s.state.name()), text(s.detail()), Number(s.log_return), Number(s.score)]])
        }
    }
}
