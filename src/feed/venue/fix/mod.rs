//! FIX 4.4 market data. Every logon starts the numbering afresh, so nothing is ever resent: a gap
//! is closed by logging on again and taking a new snapshot.

mod book;
mod message;
mod options;

use anyhow::Context;

pub(crate) use message::find_message;

pub(crate) use options::Options;

use super::protocol::{
    Dialect, Ending, Framing, Identity, Out, Outgoing, Protocol, Request, Update,
};
use crate::market::{Timestamp, Venue};
use book::{Books, value};

pub(super) static PROTOCOL: Protocol = Protocol {
    framing: Framing::Fix,
    ..Protocol::of_single_session(Venue::Fix, ("", ""), dialect)
};

/// Twice the protocol's keep-alive, whose test requests serve as heartbeats.
const HEARTBEAT_SECONDS: &str = "30";

fn dialect(identity: &Identity) -> anyhow::Result<Box<dyn Dialect>> {
    let Options { sender, target, .. } = identity.fix.clone();
    let login = identity.login.clone();
    Ok(Box::new(Fix {
        sender,
        target,
        login,
        sent: 0,
        expected: None,
        requested: Vec::new(),
        books: Books::default(),
    }))
}

struct Fix {
    sender: String,
    target: String,
    login: Option<(String, String)>,
    sent: u64,
    /// None until the counterparty has logged on.
    expected: Option<u64>,
    /// The symbol of each request, whose id is its place here from 1.
    requested: Vec<String>,
    books: Books,
}

impl Fix {
    fn numbered(&self, number: u64, kind: &str, body: &[(u32, &str)]) -> String {
        let number = number.to_string();
        let now = message::sending_time(Timestamp::now());
        let header =
            [(35, kind), (49, &self.sender), (56, &self.target), (34, &number), (52, &now)];
        message::compose(header.iter().chain(body))
    }

    fn message(&mut self, kind: &str, body: &[(u32, &str)]) -> String {
        self.sent += 1;
        self.numbered(self.sent, kind, body)
    }

    /// Whether the message is the next in order.
    fn follows(&mut self, fields: &[(u32, &str)], out: Out) -> anyhow::Result<bool> {
        let number: u64 = value(fields, 34)
            .and_then(|text| text.parse().ok())
            .context("the message has no number")?;
        let is_reset = value(fields, 35) == Some("4") && value(fields, 123) != Some("Y");
        let expected = self.expected.unwrap_or(number);
        if number == expected || is_reset {
            self.expected = Some(expected.saturating_add(u64::from(!is_reset)));
            return Ok(true);
        }
        if number > expected || value(fields, 43) != Some("Y") {
            let problem = format!("message {number} came where {expected} was due");
            out(Update::Reply(self.message("5", &[(58, &problem)])));
            out(Update::End(Ending::Lost, problem));
        }
        Ok(false)
    }
}

impl Dialect for Fix {
    fn open(&mut self, out: Out) {
        (self.sent, self.expected) = (0, None);
        self.requested.clear();
        let login = self.login.clone();
        let login = login
            .iter()
            .flat_map(|(user, password)| [(553, user.as_str()), (554, password.as_str())]);
        let body: Vec<_> = [(98, "0"), (108, HEARTBEAT_SECONDS), (141, "Y")]
            .into_iter()
            .chain(login.filter(|field| !field.1.is_empty()))
            .collect();
        out(Update::Reply(self.message("A", &body)));
    }

    /// One for each symbol, so that a bad one fails alone.
    fn requests(&mut self, request: Request) -> Vec<String> {
        let each = |&symbol: &&str| {
            if !request.cancels {
                self.requested.push(symbol.into());
                self.books.open(symbol);
            }
            let id = (1 + self.requested.iter().rposition(|known| known == symbol).unwrap_or(0))
                .to_string();
            let mode = if request.cancels { "2" } else { "1" };
            let kinds = [(267, "3"), (269, "0"), (269, "1"), (269, "2")];
            self.message(
                "V",
                &[
                    &[(262, &*id), (263, mode), (264, "1"), (265, "1")][..],
                    &kinds,
                    &[(146, "1"), (55, symbol)],
                ]
                .concat(),
            )
        };
        request.symbols.iter().map(each).collect()
    }

    fn keep_alive(&mut self) -> Option<Outgoing> {
        Some(Outgoing::Text(self.message("1", &[(112, "alive")])))
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        let fields = message::fields(frame).context("the checksum is wrong")?;
        let kind = value(&fields, 35).unwrap_or_default();
        let reason = value(&fields, 58).unwrap_or("no reason given");
        if self.expected.is_none() && matches!(kind, "5" | "3") {
            out(Update::End(Ending::LoginRefused, format!("the logon was refused: {reason}")));
            return Ok(());
        }
        if !self.follows(&fields, out)? {
            return Ok(());
        }
        let number = |tag| value(&fields, tag).and_then(|text| text.parse::<u64>().ok());
        match kind {
            "A" => {
                if let Some(seconds) = number(108).filter(|&seconds| seconds > 0) {
                    out(Update::KeepAliveEvery(
                        std::time::Duration::from_secs(seconds.min(3600)) / 2,
                    ));
                }
                out(Update::Welcome);
            }
            "1" => out(Update::Reply(
                self.message("0", &[(112, value(&fields, 112).unwrap_or("none"))]),
            )),
            "2" => {
                let next = (self.sent + 1).to_string();
                let now = message::sending_time(Timestamp::now());
                let body = [(43, "Y"), (122, &*now), (123, "Y"), (36, &*next)];
                out(Update::Reply(self.numbered(number(7).unwrap_or(1), "4", &body)));
            }
            "4" => self.expected = self.expected.max(number(36)),
            "5" => {
                out(Update::Reply(self.message("5", &[])));
                out(Update::End(Ending::LoggedOut, format!("logged out: {reason}")));
            }
            "3" | "j" => out(Update::Refused { symbol: None, reason }),
            "Y" => {
                let symbol =
                    number(262).and_then(|id| self.requested.get((id as usize).checked_sub(1)?));
                out(Update::Refused { symbol: symbol.map(String::as_str), reason });
            }
            "W" | "X" => self.books.apply(&fields, kind == "W", out),
            _ => {}
        }
        Ok(())
    }
}
