//! Wires feeds, the pipeline and a sink into a running monitor.

mod files;
mod signals;

use std::path::Path;
use std::str::FromStr;

use anyhow::Context;
use tokio_stream::StreamExt;

pub(crate) use files::Files;

use crate::feed::{self, Batches, MarketDesign, Progress, Reader, decode};
use crate::market::{Span, Symbol};
use crate::pipeline::{Ledger, Pipeline, Sink, Source, Summary};

/// A live feed, as written after `--feed`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum FeedSpec {
    Stdin,
    Listen(String),
    /// With the names of its symbols, or none for the usual ones.
    Sim(Vec<Symbol>),
}

impl FromStr for FeedSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':').map_or((text, None), |(kind, rest)| (kind, Some(rest))) {
            ("stdin", None) => Ok(Self::Stdin),
            ("listen", Some(address)) => Ok(Self::Listen(address.into())),
            ("sim", names) => {
                let names = names.into_iter().flat_map(|names| names.split(','));
                names
                    .map(Symbol::new)
                    .collect::<Result<_, _>>()
                    .map(Self::Sim)
                    .map_err(|error| error.to_string())
            }
            _ => Err("expected stdin, listen:ADDRESS, sim or sim:SYMBOL,SYMBOL".into()),
        }
    }
}

/// Input that is ready to be read.
pub(crate) enum Input {
    Batches(Batches),
    Listen { address: String, allow_remote: bool, input: u32, options: decode::Options },
}

/// What live feeds need besides their spec.
pub(crate) struct FeedOptions {
    pub(crate) decode: decode::Options,
    pub(crate) allow_remote: bool,
    pub(crate) seed: u64,
    /// How much of its own past the simulated market plays first.
    pub(crate) simulated_history: Span,
}

impl FeedSpec {
    /// Adds the feed's name to `names`.
    pub(crate) fn prepare(&self, options: &FeedOptions, names: &mut Vec<String>) -> Input {
        let input = names.len() as u32;
        let decode = decode::Options { header_is_optional: true, ..options.decode.clone() };
        match self {
            Self::Stdin => {
                names.push(Reader::name_of(Path::new("-")));
                // Opening waits for the first bytes, so it is left to the reader's thread.
                let open = std::iter::once_with(move || -> Batches {
                    match Reader::stream(Path::new("-"), input, &decode, &Progress::default()) {
                        Ok(reader) => Box::new(reader),
                        Err(error) => Box::new(std::iter::once(Err(error))),
                    }
                });
                Input::Batches(Box::new(open.flatten()))
            }
            Self::Listen(address) => {
                names.push(format!("listen:{address}"));
                Input::Listen {
                    address: address.clone(),
                    allow_remote: options.allow_remote,
                    input,
                    options: decode,
                }
            }
            Self::Sim(symbols) => {
                names.push("sim".into());
                let mut design = MarketDesign::new(4, options.seed);
                if !symbols.is_empty() {
                    design.symbols.clone_from(symbols);
                }
                Input::Batches(feed::sim::live(design, options.simulated_history, None, input))
            }
        }
    }
}

/// A monitor that is ready to run.
pub(crate) struct Service {
    pub(crate) pipeline: Pipeline,
    /// Read to its end before any other input.
    pub(crate) history: Option<Batches>,
    pub(crate) inputs: Vec<Input>,
    pub(crate) sink: Box<dyn Sink>,
    pub(crate) ledger: Ledger,
}

impl Service {
    /// Runs until the inputs end, or Ctrl-C or SIGTERM comes. Either way all is drained first.
    pub(crate) fn run(self) -> anyhow::Result<Summary> {
        let stop = signals::stop().context("cannot watch for signals")?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.context("cannot start the runtime")?.block_on(async {
            let mut source: Source = Box::pin(tokio_stream::empty());
            for input in self.inputs {
                let next = match input {
                    Input::Batches(batches) => feed::on_thread(batches)?,
                    Input::Listen { address, allow_remote, input, options } => {
                        feed::listen(&address, allow_remote, input, options).await?
                    }
                };
                source = Box::pin(source.merge(next));
            }
            if let Some(history) = self.history {
                source = Box::pin(feed::on_thread(history)?.chain(source));
            }
            Ok(self.pipeline.run(source, stop, self.sink, self.ledger).await?)
        })
    }
}
