//! An engine on live feeds. Its thread takes an event only when Python asks for one.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio_stream::StreamExt;
use wavevol::{Error, Event, Feeds};

use crate::engine::State;
use crate::errors::exception;
use crate::worker::{locked, receive, spawn};

enum Command {
    Next,
    Save(Sender<io::Result<Vec<u8>>>),
}

type Answer = Option<Result<Event, Error>>;

pub(crate) struct Follower {
    commands: UnboundedSender<Command>,
    answers: Receiver<Answer>,
}

async fn serve(
    engine: &mut wavevol::Engine,
    feeds: &Feeds,
    mut commands: UnboundedReceiver<Command>,
    answers: &Sender<Answer>,
) -> Result<(), Error> {
    let (mut events, mut is_asked) = (engine.follow(feeds)?, false);
    loop {
        // Whoever asked may have been interrupted, so an answer that cannot be sent is dropped.
        tokio::select! {
            command = commands.recv() => match command {
                Some(Command::Next) => is_asked = true,
                Some(Command::Save(reply)) => {
                    let mut saved = Vec::new();
                    let _ = reply.send(events.save(&mut saved).map(|()| saved));
                }
                None => return Ok(()),
            },
            next = events.next(), if is_asked => {
                is_asked = false;
                let _ = answers.send(next);
            }
        }
    }
}

impl Follower {
    pub(crate) fn start(state: Arc<Mutex<State>>, feeds: Feeds) -> PyResult<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        let (commands, queue) = unbounded_channel();
        let (sender, answers) = mpsc::channel();
        spawn(move || {
            let mut state = locked(&state);
            let Some(engine) = &mut state.engine else { return };
            if let Err(error) = runtime.block_on(serve(engine, &feeds, queue, &sender)) {
                let _ = sender.send(Some(Err(error)));
            }
        })?;
        Ok(Self { commands, answers })
    }

    pub(crate) fn next(&mut self, py: Python<'_>) -> PyResult<Option<Event>> {
        // A thread that has ended has left its reason among the answers.
        let _ = self.commands.send(Command::Next);
        receive(py, &mut self.answers)?.transpose().map_err(exception)
    }

    pub(crate) fn save(&mut self, py: Python<'_>) -> PyResult<Vec<u8>> {
        let (reply, mut saved) = mpsc::channel();
        let _ = self.commands.send(Command::Save(reply));
        Ok(receive(py, &mut saved)??)
    }

    /// Waits for the thread, and keeps an event that came too late to be taken.
    pub(crate) fn stop(self, state: &Mutex<State>) {
        drop(self.commands);
        let late: Vec<_> = self.answers.iter().flatten().flatten().collect();
        locked(state).events.extend(late);
    }
}
