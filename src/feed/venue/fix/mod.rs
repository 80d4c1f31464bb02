//! FIX market data. Every logon starts the numbering afresh, so nothing is ever resent: a gap is
//! closed by logging on again and taking a new snapshot.

mod book;
mod instruments;
mod message;
mod options;
mod reasons;
mod requests;
#[cfg(test)]
mod tests;

use std::time::Duration;

use anyhow::Context;

pub(crate) use message::{compose, find_message};
pub(crate) use options::{Entries, Field, Options, Version};

use super::protocol::{
    Dialect, Ending, Framing, Identity, Out, Outgoing, Protocol, Request, Update,
};
use crate::market::{Timestamp, Venue};
use instruments::{Instruments, Origin};
use message::{number, value};
use options::{Fields, overlay};
use requests::{Form, Sent};

pub(super) static PROTOCOL: Protocol = Protocol {
    framing: Framing::Fix,
    may_lack_trades: true,
    login_advice: "check --fix-version, --fix-sender and --fix-target, whether it needs fixs:// or a client certificate, and its hours",
    ..Protocol::of_single_session(Venue::Fix, ("", ""), dialect)
};

/// Twice the protocol's keep-alive, whose test requests serve as heartbeats.
const HEARTBEAT_SECONDS: &str = "30";
/// FIX 5.0 SP2, as DefaultApplVerID (1137).
const APPLICATION_VERSION: &str = "9";
/// The logon's fields that say nothing of who logs on.
const PUBLIC_TAGS: [u32; 5] = [95, 98, 108, 141, 1137];

fn dialect(identity: &Identity) -> anyhow::Result<Box<dyn Dialect>> {
    let options = identity.fix.clone();
    let (user, password) = identity.login.clone().unwrap_or_default();
    let filled = |given: &[Field]| -> Fields {
        let fill = |text: &str| {
            let parts = text.split("{password}").map(|part| part.replace("{username}", &user));
            parts.collect::<Vec<_>>().join(&password)
        };
        given.iter().map(|field| (field.tag, fill(&field.value))).collect()
    };
    let mut logon = owned(&[(98, "0"), (108, HEARTBEAT_SECONDS), (141, "Y")]);
    let places =
        |name| options.logon.iter().chain(&options.header).any(|own| own.value.contains(name));
    let unless_placed =
        |name, text: &str| if places(name) { String::new() } else { text.to_owned() };
    let (own_user, own_password) =
        (unless_placed("{username}", &user), unless_placed("{password}", &password));
    match options.version {
        // It has no fields for a login, and RawData is the usual place for the password.
        Version::Fix42 => logon.push((96, own_password)),
        Version::Fix44 | Version::Fixt11 => logon.extend([(553, own_user), (554, own_password)]),
    }
    logon.extend((options.version == Version::Fixt11).then(|| (1137, APPLICATION_VERSION.into())));
    overlay(&mut logon, filled(&options.logon).into_iter().filter(|field| field.0 != 95));
    if let Some(at) = logon.iter().position(|field| field.0 == 96) {
        logon.insert(at, (95, logon[at].1.len().to_string()));
    }
    let mut header = Vec::new();
    overlay(&mut header, filled(&options.header));
    Ok(Box::new(Fix { options, header, logon, state: State::default() }))
}

fn owned(fields: &[(u32, &str)]) -> Fields {
    fields.iter().map(|&(tag, value)| (tag, value.into())).collect()
}

/// Of one connection.
#[derive(Default)]
struct State {
    sent: u64,
    /// None until the counterparty has logged on.
    expected: Option<u64>,
    has_logged_out: bool,
    requests: Vec<Sent>,
    instruments: Instruments,
}

struct Fix {
    options: Options,
    /// What follows the usual header of each message, and the logon's body.
    header: Fields,
    logon: Fields,
    state: State,
}

impl Fix {
    fn numbered(&self, number: u64, kind: &str, body: Fields) -> String {
        let Options { sender, target, version, .. } = &self.options;
        let (number, now) = (number.to_string(), message::sending_time(Timestamp::now()));
        let header = owned(&[(35, kind), (49, sender), (56, target), (34, &number), (52, &now)]);
        compose(version.begin_string(), [header, self.header.clone(), body].concat())
    }

    fn message(&mut self, kind: &str, body: Fields) -> String {
        self.state.sent += 1;
        self.state.has_logged_out |= kind == "5";
        self.numbered(self.state.sent, kind, body)
    }

    fn request(&mut self, id: usize, kind: &str) -> String {
        let Sent { instrument, form, .. } = self.state.requests[id - 1];
        let name = &self.state.instruments.all[instrument].name;
        let head = owned(&[(262, &id.to_string()), (263, kind)]);
        self.message("V", [head, form.fields(name, &self.options.request)].concat())
    }

    fn subscribe(&mut self, instrument: usize, form: Form) -> String {
        let own = &mut self.state.instruments.all[instrument];
        let fields = form.fields(&own.name, &self.options.request);
        if form.has_quotes && !fields.contains(&(264, "1".into())) {
            own.book.expect_depth();
        }
        self.state.requests.push(Sent {
            instrument,
            form,
            number: self.state.sent + 1,
            stands: true,
        });
        self.request(self.state.requests.len(), "1")
    }

    /// The ids of the instrument's requests that stand.
    fn standing(&self, instrument: usize) -> Vec<usize> {
        let all = (1..).zip(&self.state.requests);
        all.filter(|(_, own)| own.instrument == instrument && own.stands)
            .map(|(id, _)| id)
            .collect()
    }

    /// A MarketDataRequestReject, a Reject or a BusinessMessageReject.
    fn take_rejection(&mut self, fields: &[(u32, &str)], out: Out) {
        let reason = reasons::describe(fields);
        let requests = &mut self.state.requests;
        let by_id =
            number::<usize>(fields, 262).or(number(fields, 379)).and_then(|id| id.checked_sub(1));
        let by_number = || requests.iter().position(|own| Some(own.number) == number(fields, 45));
        let index = by_id.or_else(by_number);
        let Some(sent) = index.and_then(|index| requests.get_mut(index)).filter(|own| own.stands)
        else {
            return out(Update::Warning(format!("the counterparty rejected a message: {reason}")));
        };
        sent.stands = false;
        let Sent { instrument, form, .. } = *sent;
        for form in form.instead(value(fields, 281)) {
            out(Update::Reply(self.subscribe(instrument, form)));
        }
        let symbol = &self.state.instruments.all[instrument].name;
        if self.standing(instrument).is_empty() {
            out(Update::Refused { symbol: Some(symbol), reason: &reason });
        } else if form.instead(value(fields, 281)).is_empty() {
            let lacking = if form.has_quotes { "quotes" } else { "trades" };
            out(Update::Warning(format!("{symbol} gets no {lacking}: {reason}")));
        }
    }

    /// Whether the message is the next in order.
    fn follows(&mut self, fields: &[(u32, &str)], out: Out) -> anyhow::Result<bool> {
        let number: u64 = number(fields, 34).context("the message has no number")?;
        let is_reset = value(fields, 35) == Some("4") && value(fields, 123) != Some("Y");
        let expected = self.state.expected.unwrap_or(number);
        if number == expected || is_reset {
            self.state.expected = Some(expected.saturating_add(u64::from(!is_reset)));
            return Ok(true);
        }
        if number > expected || value(fields, 43) != Some("Y") {
            let problem = format!("message {number} came where {expected} was due");
            out(Update::Reply(self.message("5", owned(&[(58, &problem)]))));
            out(Update::End(Ending::Lost, problem));
        }
        Ok(false)
    }

    /// Returns whether the answer to our logon is anything but a logon of the same version.
    fn is_logon_refused(&self, fields: &[(u32, &str)], out: Out) -> bool {
        let theirs = value(fields, 8).unwrap_or_default();
        if theirs != self.options.version.begin_string() {
            let reason = format!("the counterparty speaks {theirs}; set --fix-version");
            out(Update::End(Ending::LoginRefused, reason));
        } else if matches!(value(fields, 35), Some("5" | "3")) {
            let reason = reasons::describe(fields);
            out(Update::End(
                reasons::of_logon(&reason),
                format!("the logon was refused: {reason}"),
            ));
        } else {
            return false;
        }
        true
    }
}

impl Dialect for Fix {
    fn open(&mut self, out: Out) {
        let instruments = Instruments::new(self.options.skipped_conditions.clone());
        self.state = State { instruments, ..State::default() };
        out(Update::Reply(self.message("A", self.logon.clone())));
    }

    /// Each is for one symbol, so that a bad one fails alone.
    fn requests(&mut self, request: Request) -> Vec<String> {
        let mut messages = Vec::new();
        for &symbol in request.symbols {
            let known = self.state.instruments.index_of(symbol);
            for id in known.map(|instrument| self.standing(instrument)).unwrap_or_default() {
                self.state.requests[id - 1].stands = false;
                messages.push(self.request(id, "2"));
            }
            if !request.cancels {
                let forms = Form::first(self.options.entries);
                let fields = forms[0].fields(symbol, &self.options.request);
                let instrument = self.state.instruments.open(symbol, &fields);
                messages.extend(forms.into_iter().map(|form| self.subscribe(instrument, form)));
            }
        }
        messages
    }

    fn keep_alive(&mut self) -> Option<Outgoing> {
        Some(Outgoing::Text(self.message("1", owned(&[(112, "alive")]))))
    }

    fn log_out(&mut self) -> Option<String> {
        let is_logged_on = self.state.expected.is_some() && !self.state.has_logged_out;
        is_logged_on.then(|| self.message("5", Vec::new()))
    }

    fn secrets(&self) -> Vec<String> {
        let private = self.logon.iter().filter(|field| !PUBLIC_TAGS.contains(&field.0));
        private.map(|(tag, value)| format!("{tag}={value}")).collect()
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        let fields = message::fields(frame).context("the checksum is wrong")?;
        let sent = message::sent_at(&fields);
        sent.into_iter().for_each(|time| out(Update::Clock(time)));
        if (self.state.expected.is_none() && self.is_logon_refused(&fields, out))
            || !self.follows(&fields, out)?
        {
            return Ok(());
        }
        match value(&fields, 35).unwrap_or_default() {
            "A" => {
                if let Some(seconds) = number::<u64>(&fields, 108).filter(|&seconds| seconds > 0) {
                    out(Update::KeepAliveEvery(Duration::from_secs(seconds.min(3600)) / 2));
                }
                out(Update::Welcome);
            }
            "1" => {
                let body = owned(&[(112, value(&fields, 112).unwrap_or("none"))]);
                out(Update::Reply(self.message("0", body)));
            }
            "2" => {
                let next = (self.state.sent + 1).to_string();
                let now = message::sending_time(Timestamp::now());
                let body = owned(&[(43, "Y"), (122, &now), (123, "Y"), (36, &next)]);
                out(Update::Reply(self.numbered(number(&fields, 7).unwrap_or(1), "4", body)));
            }
            "4" => self.state.expected = self.state.expected.max(number(&fields, 36)),
            "5" => {
                self.log_out().into_iter().for_each(|answer| out(Update::Reply(answer)));
                let reason = reasons::describe(&fields);
                let is_of_hours = reasons::of_logon(&reason) == Ending::OutsideHours;
                let ending = if is_of_hours { Ending::OutsideHours } else { Ending::LoggedOut };
                out(Update::End(ending, format!("the counterparty logged out: {reason}")));
            }
            "3" | "j" | "Y" => self.take_rejection(&fields, out),
            kind @ ("W" | "X") => {
                let request = number::<usize>(&fields, 262).and_then(|id| id.checked_sub(1));
                let origin = request.and_then(|index| self.state.requests.get(index)).map(
                    |&Sent { instrument, form, .. }| Origin {
                        instrument,
                        has_quotes: form.has_quotes,
                        has_trades: form.has_trades,
                    },
                );
                self.state.instruments.apply(&fields, kind == "W", (origin, sent), out)?;
            }
            _ => {}
        }
        Ok(())
    }
}
