//! The charts of one symbol over a period.

use std::time::Duration;

use axum::extract::{Query, State};
use axum::response::Response;
use serde_json::{Value, json};

use super::curves::{self, Point};
use super::flags::{Listed, marks};
use super::window::{Asked, Window, resumptions};
use crate::history::{Reader, SessionTotals};
use crate::market::{
    Event, EventKind, Forecast, Payload, Period, Span, Symbol, Timestamp, log_return,
};
use crate::numeric::square;
use crate::publish::http::{Shared, found};
use crate::publish::hub::{self, SymbolView, millis};
use crate::wire::Seconds;

struct Charts<'a> {
    reader: Option<&'a Reader<'a>>,
    symbol: &'a Symbol,
    view: &'a SymbolView,
    /// Known if the monitor runs in this process.
    bar: Option<Span>,
}

/// The horizons that the page offers, and the one that it draws.
struct Horizons {
    all: Vec<Duration>,
    chosen: Duration,
}

fn forecast_in(event: &Event) -> Option<&Forecast> {
    if let Payload::Forecast(forecast) = &event.payload { Some(forecast) } else { None }
}

impl Horizons {
    fn point(&self, event: &Event, totals: Option<SessionTotals>) -> Option<Point> {
        let forecast = forecast_in(event)?;
        let of =
            |horizon: &Duration| forecast.horizons().iter().find(|own| own.horizon == *horizon);
        Some(Point {
            time: event.time,
            price: forecast.price,
            is_after_break: false,
            is_ready: forecast.ready,
            totals,
            volatilities: self.all.iter().map(|own| Some(of(own)?.volatility as f32)).collect(),
            variances: of(&self.chosen)
                .map(|own| [own.variance, own.variance_q05, own.variance_q95]),
            year_seconds: forecast.year_seconds,
        })
    }
}

impl Charts<'_> {
    /// The hub's last bars that the history lacks.
    fn unstored(&self) -> impl Iterator<Item = &hub::Point> {
        self.view.points.iter().filter(|own| own.is_of_warm_up || self.reader.is_none())
    }

    /// The hub keeps only the shortest horizon.
    fn unstored_points(&self, horizons: &Horizons) -> Vec<Point> {
        let Some((_, latest)) = &self.view.latest else { return Vec::new() };
        let (shortest, year_seconds) = (latest.horizons()[0].horizon, latest.year_seconds);
        let mut last: Option<(f64, SessionTotals)> = None;
        let point = |own: &hub::Point| {
            let add = |(price, (bars, sum))| (bars + 1, sum + square(log_return(price, own.price)));
            let totals = last.filter(|_| !own.is_after_break).map_or((0, 0.0), add);
            last = Some((own.price, totals));
            let volatility =
                (own.variance(0) * year_seconds / shortest.as_secs_f64()).sqrt() as f32;
            Point {
                time: own.time,
                price: own.price,
                is_after_break: own.is_after_break,
                is_ready: latest.ready,
                totals: Some(totals),
                volatilities: horizons
                    .all
                    .iter()
                    .map(|&h| (h == shortest).then_some(volatility))
                    .collect(),
                variances: (horizons.chosen == shortest)
                    .then(|| [0, 1, 2].map(|which| own.variance(which))),
                year_seconds,
            }
        };
        self.unstored().map(point).collect()
    }

    /// With whether they are all that there are.
    fn points(&self, period: Period, horizons: &Horizons) -> rusqlite::Result<(Vec<Point>, bool)> {
        let mut points = self.unstored_points(horizons);
        points.retain(|point| (period.start..=period.end).contains(&point.time));
        let Some(reader) = self.reader else { return Ok((points, true)) };
        let resumptions = resumptions(reader, self.symbol, period)?;
        let sampled =
            reader.series(self.symbol, EventKind::Forecast).sample(period, Some(resumptions))?;
        let stored =
            sampled.events.iter().filter_map(|(event, totals)| horizons.point(event, *totals));
        // Of two at one time, such as a bar that was played again, the later stored one stays.
        points.extend(stored);
        points.reverse();
        points.sort_by_key(|point| point.time);
        points.dedup_by_key(|point| point.time);
        for at in 1..points.len() {
            points[at].is_after_break |= sampled.is_broken(points[at - 1].time, points[at].time);
        }
        Ok((points, sampled.is_whole))
    }

    fn stored_at(&self, kind: EventKind, time: Timestamp) -> rusqlite::Result<Option<Event>> {
        self.reader.map_or(Ok(None), |reader| reader.series(self.symbol, kind).at(time))
    }

    /// The memory parameter at each fit.
    fn memory(&self, period: Period) -> rusqlite::Result<Vec<(i64, &'static str, f32)>> {
        let mut fits: Vec<_> = self.view.memory.iter().copied().collect();
        if let Some(reader) = self.reader {
            for (event, _) in
                reader.series(self.symbol, EventKind::Fit).sample(period, None)?.events
            {
                let Payload::Fit(fit) = &event.payload else { continue };
                let d = fit.parameters().first().filter(|_| fit.converged);
                fits.extend(d.map(|d| (event.time, fit.model, d.value)));
            }
        }
        fits.retain(|fit| (period.start..=period.end).contains(&fit.0));
        let mut fits: Vec<_> =
            fits.iter().map(|&(time, model, d)| (millis(time), model.name(), d as f32)).collect();
        fits.sort_by_key(|fit| (fit.0, fit.1));
        fits.dedup();
        Ok(fits)
    }

    /// Each at its time and price, with its type and the key of its moment.
    fn marks(&self, period: Period) -> rusqlite::Result<Vec<Value>> {
        let stored =
            self.reader.map_or(Ok(Vec::new()), |reader| marks(reader, self.symbol, period))?;
        let with_key = |own: &Listed| Some((own.event.payload.flag()?, Some(own.key.clone())));
        let mut all: Vec<_> = stored.iter().filter_map(with_key).collect();
        all.extend(self.view.flags.iter().map(|flag| (*flag, None)));
        all.retain(|(flag, _)| (period.start..=period.end).contains(&flag.at));
        all.sort_by_key(|(flag, _)| (flag.at, flag.kind.name()));
        all.dedup_by_key(|(flag, _)| (flag.at, flag.kind));
        Ok(all
            .iter()
            .map(|(flag, key)| json!([millis(flag.at), flag.price, flag.kind.name(), key]))
            .collect())
    }

    fn bar(&self, points: &[Point]) -> Span {
        let between = |pair: &[Point]| {
            let bars = pair[1].totals?.0 - pair[0].totals?.0;
            (bars > 0 && !pair[1].is_after_break)
                .then(|| pair[1].time.since(pair[0].time) * (bars as f64).recip())
        };
        // The settings may have been others then. A sample of daily bars has weekends between them.
        let shortest = points.windows(2).filter_map(between).min();
        shortest.or(self.bar).unwrap_or(Span::MINUTE).min(Span::DAY)
    }

    fn of(&self, asked: &Asked) -> rusqlite::Result<Value> {
        let others: Vec<_> = self.unstored().map(|point| point.time).collect();
        let window = asked.window(self.reader, (self.symbol, EventKind::Forecast), &others)?;
        let empty = Period { start: Timestamp::MAX, end: Timestamp::MAX };
        let Window { extent, shown } = window.unwrap_or(Window { extent: empty, shown: empty });
        let is_latest = shown.end == extent.end;
        let in_force = |kind, latest: Option<&Event>| match latest.filter(|_| is_latest) {
            Some(latest) => Ok(Some(latest.clone())),
            None => self.stored_at(kind, if is_latest { Timestamp::MAX } else { shown.end }),
        };
        let forecast = in_force(EventKind::Forecast, self.view.forecast.as_ref())?;
        let outlook = in_force(EventKind::Outlook, self.view.outlook.as_deref())?;
        let latest = self.view.latest.as_ref().map(|own| &own.1);
        let named = forecast.as_ref().and_then(forecast_in).or(latest);
        let all: Vec<_> =
            named.iter().flat_map(|own| own.horizons()).map(|own| own.horizon).collect();
        let is_asked = |own: &&Duration| {
            asked.reach.as_ref().is_some_and(|text| text.parse() == Ok(own.as_secs_f64()))
        };
        let chosen = all.iter().find(is_asked).or(all.first()).copied().unwrap_or_default();
        let horizons = Horizons { all, chosen };

        // The last outcomes lie beyond the period.
        let ahead = Span::from(chosen).min(shown.end.since(shown.start));
        let (mut points, is_whole) =
            self.points(Period { end: shown.end + ahead, ..shown }, &horizons)?;
        let bar = self.bar(&points);
        let bars = (Span::from(chosen).ratio(bar).round() as i64).max(1);
        let outcomes = curves::outcomes(&points, bars);
        points.retain(|point| point.time <= shown.end);
        let annual = |point: &Point, variance: f64| {
            (variance * point.year_seconds / chosen.as_secs_f64()).sqrt() as f32
        };
        let quantiles = |which: usize| -> Vec<_> {
            points.iter().map(|point| Some(annual(point, point.variances?[which]))).collect()
        };
        let by_horizon =
            |index: usize| points.iter().map(|point| point.volatilities[index]).collect::<Vec<_>>();
        let realized =
            points.iter().zip(&outcomes).map(|(point, outcome)| Some(annual(point, (*outcome)?)));
        Ok(json!({
            "extent": (extent != empty).then(|| [extent.start, extent.end].map(millis)),
            "is_whole": is_whole,
            "bar_seconds": bar.seconds(),
            "horizons": horizons.all.iter().copied().map(Seconds).collect::<Vec<_>>(),
            "horizon": Seconds(chosen),
            "forecast": forecast,
            "outlook": outlook,
            "time": points.iter().map(|point| millis(point.time)).collect::<Vec<_>>(),
            "breaks": (1..points.len()).filter(|&at| points[at].is_after_break).collect::<Vec<_>>(),
            "price": points.iter().map(|point| point.price).collect::<Vec<_>>(),
            "volatilities": (0..horizons.all.len()).map(by_horizon).collect::<Vec<_>>(),
            "low": quantiles(1),
            "high": quantiles(2),
            "realized": realized.collect::<Vec<_>>(),
            "loss_saved": curves::loss_saved(&points, &outcomes, bars),
            "scalogram": curves::scalogram(&points),
            "memory": self.memory(shown)?,
            "marks": self.marks(shown)?,
        }))
    }
}

pub(super) async fn charts(State(server): Shared, Query(asked): Query<Asked>) -> Response {
    let Ok(symbol) = Symbol::new(&asked.symbol) else { return found(None::<()>) };
    let pattern = async { server.control.as_ref()?.daily_pattern(symbol.clone()).await }.await;
    let view = server.hub.view(&symbol).unwrap_or_default();
    let settings = server.hub.settings().map(|all| all.of(&symbol).clone());
    server
        .answer(move |reader| {
            let bar = settings.as_ref().map(|own| own.bar);
            let mut charts = Charts { reader, symbol: &symbol, view: &view, bar }.of(&asked)?;
            charts["pattern"] = json!(pattern);
            charts["zone"] = json!(settings.as_ref().map(|own| own.zone_name()));
            Ok(charts)
        })
        .await
}
