//! The charts of one portfolio over a period.

use axum::extract::{Query, State};
use axum::response::Response;
use serde_json::{Value, json};

use super::flags::cojumps;
use super::window::{Asked, Window};
use crate::history::Reader;
use crate::market::{
    Covariance, Event, EventKind, Payload, Portfolio, Reach, Risk, Symbol, Timestamp,
};
use crate::publish::http::{Shared, found};
use crate::publish::hub::millis;
use crate::settings::Definition;

/// The members that are listed and mapped, by the size of their contributions.
const MAX_LISTED: usize = 40;

/// As the address names it.
fn name_of(reach: &Reach) -> String {
    match reach {
        Reach::Horizon(horizon) => horizon.as_secs_f64().to_string(),
        Reach::Term(term, _) => term.to_string(),
    }
}

fn portfolio_in(event: &Event) -> Option<&Portfolio> {
    if let Payload::Portfolio(portfolio) = &event.payload { Some(portfolio) } else { None }
}

fn risk_over<'a>(portfolio: &'a Portfolio, reach: &str) -> Option<&'a Risk> {
    portfolio.risks.iter().find(|own| name_of(&own.reach) == reach)
}

/// The event without its contributions.
pub(super) fn summary(event: &Event) -> Option<Value> {
    let Portfolio { members, risks } = portfolio_in(event)?;
    let risk = |own: &Risk| {
        let is_term = matches!(own.reach, Reach::Term(..));
        json!({
            "reach": name_of(&own.reach),
            "is_term": is_term,
            "is_ready": if is_term { members.terms_ready } else { members.ready },
            "sigma": own.sigma,
            "value_at_risk_99": own.value_at_risk_99,
            "expected_shortfall_975": own.expected_shortfall_975,
        })
    };
    Some(json!({
        "name": event.symbol.as_str(),
        "time": millis(event.time),
        "members": members.symbols.len(),
        "missing": members.missing.iter().map(Symbol::as_str).collect::<Vec<_>>(),
        "risks": risks.iter().map(risk).collect::<Vec<_>>(),
    }))
}

/// The correlations among those of `wanted` that the matrix has, in the order of their names.
fn correlations(covariance: &Covariance, reach: &str, wanted: &[&Symbol]) -> Option<Value> {
    let rows = &covariance.matrices.iter().find(|own| name_of(&own.reach) == reach)?.rows;
    let symbols = &covariance.members.symbols;
    let places: Vec<_> = (0..symbols.len()).filter(|&at| wanted.contains(&&symbols[at])).collect();
    // A member that is closed over the whole horizon has no variance, and so no correlation.
    let cell = |i: usize, j: usize| {
        Some((rows[i][j] / (rows[i][i] * rows[j][j]).sqrt()) as f32).filter(|own| own.is_finite())
    };
    let row = |&i: &usize| places.iter().map(|&j| cell(i, j)).collect::<Vec<_>>();
    Some(json!({
        "symbols": places.iter().map(|&at| symbols[at].as_str()).collect::<Vec<_>>(),
        "rows": places.iter().map(row).collect::<Vec<_>>(),
    }))
}

struct Charts {
    name: Symbol,
    /// The hub's.
    latest: Option<Event>,
    covariance: Option<Event>,
    definition: Option<Definition>,
}

impl Charts {
    fn of(self, reader: Option<&Reader>, asked: &Asked) -> rusqlite::Result<Option<Value>> {
        let Self { name, latest, covariance, definition } = self;
        let others: Vec<_> = latest.iter().map(|event| event.time).collect();
        let window = asked.window(reader, (&name, EventKind::Portfolio), &others)?;
        let Some(Window { extent, shown }) = window else { return Ok(None) };
        let is_latest = shown.end == extent.end;
        let in_force = |kind, latest: Option<Event>| match (latest.filter(|_| is_latest), reader) {
            (None, Some(reader)) => reader.series(&name, kind).at(shown.end),
            (latest, _) => Ok(latest),
        };
        let (event, covariance) =
            (in_force(EventKind::Portfolio, latest)?, in_force(EventKind::Covariance, covariance)?);
        let Some((event, portfolio)) =
            event.as_ref().and_then(|own| Some((own, portfolio_in(own)?)))
        else {
            return Ok(None);
        };
        let asked_for = asked.reach.as_deref().and_then(|reach| risk_over(portfolio, reach));
        // After the close, no horizon has any risk.
        let first_open = portfolio.risks.iter().find(|own| own.sigma > 0.0);
        let Some(risk) = asked_for.or(first_open).or(portfolio.risks.first()) else {
            return Ok(None);
        };
        let reach = name_of(&risk.reach);

        let sampled = reader.map(|own| own.series(&name, EventKind::Portfolio).sample(shown, None));
        let sampled = sampled.transpose()?.unwrap_or_default();
        let mut points: Vec<(Timestamp, &Risk)> = (sampled.events.iter())
            .filter_map(|(own, _)| Some((own.time, risk_over(portfolio_in(own)?, &reach)?)))
            .collect();
        points.dedup_by_key(|point| point.0);
        points.retain(|point| point.1.sigma > 0.0);
        let breaks =
            (1..points.len()).filter(|&at| sampled.is_broken(points[at - 1].0, points[at].0));
        let curve =
            |of: fn(&Risk) -> f64| points.iter().map(|point| of(point.1)).collect::<Vec<_>>();

        let mut parts: Vec<_> = portfolio.members.symbols.iter().zip(&risk.contributions).collect();
        parts.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let others = parts.split_off(parts.len().min(MAX_LISTED));
        // The weights of an earlier time are not known.
        let weight = |symbol| {
            let definition = definition.as_ref().filter(|_| is_latest)?;
            Some(definition.weights[definition.symbols.binary_search(symbol).ok()?])
        };
        let listed: Vec<_> = parts.iter().map(|part| part.0).collect();
        let map = covariance.as_ref().and_then(|own| {
            let Payload::Covariance(matrices) = &own.payload else { return None };
            let mut map = correlations(matrices, &reach, &listed)?;
            map["time"] = millis(own.time).into();
            Some(map)
        });
        Ok(Some(json!({
            "extent": [millis(extent.start), millis(extent.end)],
            "is_whole": sampled.is_whole || reader.is_none(),
            "summary": summary(event),
            "reach": reach,
            "time": points.iter().map(|point| millis(point.0)).collect::<Vec<_>>(),
            "breaks": breaks.collect::<Vec<_>>(),
            "sigma": curve(|own| own.sigma),
            "value_at_risk": curve(|own| own.value_at_risk_99),
            "shortfall": curve(|own| own.expected_shortfall_975),
            "contributions": parts.iter().map(|&(own, part)| (own.as_str(), part, weight(own))).collect::<Vec<_>>(),
            "others": (others.len(), others.iter().map(|part| part.1).sum::<f64>()),
            "correlations": map,
            "marks": reader.map_or(Ok(Vec::new()), |reader| cojumps(reader, &name, shown))?,
        })))
    }
}

pub(super) async fn charts(State(server): Shared, Query(asked): Query<Asked>) -> Response {
    let Ok(name) = Symbol::new(&asked.symbol) else { return found(None::<()>) };
    let portfolios = server.hub.settings().and_then(|all| all.portfolios.clone());
    let mut definitions = portfolios.iter().flat_map(|all| &all.definitions);
    let charts = Charts {
        latest: server.hub.portfolio(&name),
        covariance: server.hub.covariance(&name),
        definition: definitions.find(|own| own.name == name).cloned(),
        name,
    };
    server.answer(move |reader| charts.of(reader, &asked)).await
}
