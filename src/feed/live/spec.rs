//! Live feeds, as written after `--feed`.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use crate::feed::venue::databento;
use crate::market::{Symbol, Venue};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum FeedSpec {
    Stdin,
    Listen(String),
    Nats(String),
    /// With the names of its symbols, or none for the usual ones.
    Sim(Vec<Symbol>),
    Venue(VenueSpec),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct VenueSpec {
    pub(crate) venue: Venue,
    /// Empty, but for Databento.
    pub(crate) dataset: String,
    /// The venue's name for each symbol, and ours.
    pub(crate) symbols: Vec<(String, Symbol)>,
}

impl FromStr for FeedSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let symbol = |name: &str| Symbol::new(name.trim()).map_err(|error| error.to_string());
        let renamed = |item: &str| {
            let (name, alias) = item.split_once('=').unwrap_or((item, item));
            Ok((symbol(name)?.to_string(), symbol(alias)?))
        };
        let (kind, rest) =
            text.split_once(':').map_or((text, None), |(kind, rest)| (kind, Some(rest)));
        match (kind, rest, Venue::named(kind)) {
            ("stdin", None, _) => Ok(Self::Stdin),
            ("listen", Some(address), _) => Ok(Self::Listen(address.into())),
            ("nats", Some(subject), _) => Ok(Self::Nats(subject.into())),
            ("sim", names, _) => names
                .into_iter()
                .flat_map(|names| names.split(','))
                .map(symbol)
                .collect::<Result<_, _>>()
                .map(Self::Sim),
            (_, Some(names), Some(venue)) => {
                let is_databento = venue == Venue::Databento;
                let (dataset, names) = if is_databento {
                    databento::split_dataset(names)?
                } else {
                    (String::new(), names)
                };
                let symbols: Vec<_> =
                    names.split(',').map(renamed).collect::<Result<_, String>>()?;
                for (name, _) in symbols.iter().filter(|_| is_databento) {
                    databento::check_symbol(name)?;
                }
                Ok(Self::Venue(VenueSpec { venue, dataset, symbols }))
            }
            _ => {
                let venues: Vec<_> = Venue::ALL.iter().map(|venue| venue.name()).collect();
                Err(format!(
                    "expected stdin, listen:ADDRESS, nats:SUBJECT, sim, or VENUE:SYMBOL,SYMBOL with a venue among {}",
                    venues.join(", ")
                ))
            }
        }
    }
}

impl fmt::Display for FeedSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => f.write_str("standard input"),
            Self::Listen(address) => write!(f, "listen:{address}"),
            Self::Nats(subject) => write!(f, "nats:{subject}"),
            Self::Sim(_) => f.write_str("sim"),
            Self::Venue(VenueSpec { venue, dataset, .. }) if dataset.is_empty() => {
                f.write_str(venue.name())
            }
            Self::Venue(VenueSpec { venue, dataset, .. }) => {
                write!(f, "{}:{dataset}", venue.name())
            }
        }
    }
}

impl FeedSpec {
    pub(crate) fn venue(&self) -> Option<&VenueSpec> {
        if let Self::Venue(spec) = self { Some(spec) } else { None }
    }

    /// Texts that are the same wherever this feed is run, whatever the order of its symbols.
    pub(crate) fn identities(&self) -> Vec<String> {
        match self {
            Self::Venue(VenueSpec { symbols: pairs, .. }) => {
                pairs.iter().map(|(_, symbol)| format!("{self}:{symbol}")).collect()
            }
            Self::Sim(symbols) if !symbols.is_empty() => {
                symbols.iter().map(|symbol| format!("{self}:{symbol}")).collect()
            }
            _ => vec![self.to_string()],
        }
    }

    /// Two sources of one symbol would be mixed into one series.
    pub(crate) fn check_distinct(feeds: &[Self]) -> Result<(), String> {
        let mut sources = HashMap::new();
        let mut names = HashMap::new();
        for (index, feed) in feeds.iter().enumerate() {
            let symbols = match feed {
                Self::Listen(_) => continue,
                Self::Venue(VenueSpec { symbols: pairs, .. }) => {
                    pairs.iter().map(|(name, symbol)| (name.as_str(), symbol)).collect()
                }
                _ if feeds[..index].contains(feed) => {
                    return Err(format!("the feed {feed} is given twice"));
                }
                Self::Sim(symbols) => {
                    symbols.iter().map(|symbol| (symbol.as_str(), symbol)).collect()
                }
                _ => Vec::new(),
            };
            for (name, symbol) in symbols {
                if names.insert((feed.to_string(), name.to_uppercase()), ()).is_some() {
                    return Err(format!("{name} is given twice for {feed}"));
                } else if let Some(other) = sources.insert(symbol, feed) {
                    return Err(format!(
                        "{symbol} comes from both {other} and {feed}; rename one, as in {feed}:{name}={symbol}.{feed}"
                    ));
                }
            }
        }
        Ok(())
    }
}
