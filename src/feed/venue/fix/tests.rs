use super::*;

fn fix_message(body: &str) -> Vec<u8> {
    let message = format!("8=FIX.4.4|9={}|{body}", body.len()).replace('|', "\x01");
    format!("{message}10={:03}\x01", message.bytes().map(u32::from).sum::<u32>() % 256).into_bytes()
}

/// A session that has asked for `A` and `B`, with the ids 1 and 2.
struct Session(Box<dyn Dialect>, u32);

impl Session {
    fn new(request: &[&str]) -> Self {
        let request = request.iter().map(|field| field.parse().unwrap()).collect();
        let identity =
            Identity { fix: Options { request, ..Options::default() }, ..Identity::default() };
        let mut fix = dialect(&identity).unwrap();
        fix.open(&mut |_| {});
        fix.requests(Request { symbols: &["A", "B"], with_quotes: true, cancels: false });
        Self(fix, 0)
    }

    /// What the message tells, in short.
    fn send(&mut self, kind: &str, body: &str) -> String {
        let mut seen = Vec::new();
        let mut take = |update: Update| match update {
            Update::Trade { symbol, time, price, on_book: true, .. } => {
                seen.push(format!("{symbol} {price} {}", time.unwrap()))
            }
            Update::Quote { symbol, bid, ask, .. } => {
                seen.push(format!("{symbol} {}/{}", bid.unwrap(), ask.unwrap()))
            }
            Update::Refused { symbol, reason } => {
                seen.push(format!("{} refused: {reason}", symbol.unwrap()))
            }
            Update::Reply(text) => seen.push(
                text.split("\x01262=")
                    .nth(1)
                    .unwrap()
                    .split("\x01146")
                    .next()
                    .unwrap()
                    .replace('\x01', "|"),
            ),
            Update::Warning(text) => seen.push(text),
            _ => {}
        };
        self.1 += 1;
        let message =
            fix_message(&format!("35={kind}|34={}|52=20260106-00:00:00.010|{body}|", self.1));
        let outcome = self.0.decode(&message, &mut take);
        seen.extend(outcome.err().map(|error| error.to_string()));
        seen.join(", ")
    }

    #[track_caller]
    fn play(&mut self, steps: &[(&str, &str, &str)]) {
        for (kind, body, expected) in steps {
            assert_eq!(self.send(kind, body), *expected, "{body}");
        }
    }
}

#[test]
fn a_book_of_one_level_follows_snapshots_and_increments() {
    Session::new(&[]).play(&[
        ("W", "55=A|268=3|269=0|270=10|269=1|270=11|269=2|270=9", "A 10/11"),
        // Both sides move at once, so the book is never seen crossed.
        ("X", "268=2|279=0|269=0|278=b|55=A|270=12|279=0|269=1|278=o|270=13", "A 12/13"),
        ("X", "268=1|279=0|269=2|55=B|270=7|273=23:59:59.990", "B 7 2026-01-05T23:59:59.99Z"),
        ("X", "268=2|279=1|278=b|270=12.5|279=0|269=4|55=B|270=1", "A 12.5/13"),
        ("X", "268=2|279=0|269=1|278=p|55=A|270=14|279=2|269=1|278=o", "A 12.5/14"),
        ("X", "268=1|279=2|278=p", "A 12.5/0"),
        ("X", "268=2|279=0|269=0|55=B|270=5|279=0|269=1|270=6", "B 5/6"),
        ("X", "268=1|279=0|269=0|55=B|270=4", "B 4/6"),
    ]);
}

#[test]
fn the_best_of_several_levels_is_the_top_however_they_are_told_apart() {
    Session::new(&[]).play(&[
        ("X", "262=1|268=2|279=0|269=0|278=a|270=100|279=0|269=1|278=z|270=101", "A 100/101"),
        ("X", "262=1|268=1|279=0|269=0|278=b|270=99", "A 100/101"),
        ("X", "262=1|268=1|279=1|278=c|280=b|270=98", "A 100/101"),
        ("X", "262=1|268=1|279=2|278=a", "A 98/101"),
        // By price alone.
        (
            "X",
            "262=2|268=3|279=0|269=0|270=100|279=0|269=0|270=99|279=0|269=1|270=101",
            "B 100/101",
        ),
        ("X", "262=2|268=1|279=0|269=1|270=102", "B 100/101"),
        ("X", "262=2|268=2|279=2|269=0|270=100|279=2|269=1|270=101", "B 99/102"),
    ]);
    Session::new(&[]).play(&[
        (
            "W",
            "55=A|268=4|269=0|270=10|290=1|269=0|270=9|290=2|269=1|270=11|290=1|269=1|270=12|290=2",
            "A 10/11",
        ),
        ("X", "268=1|279=2|269=0|55=A|290=1", "A 9/11"),
        ("X", "268=1|279=0|269=1|55=A|270=10.5|1023=1", "A 9/10.5"),
        ("X", "268=2|279=1|269=1|55=A|270=11.5|1023=2|279=2|269=1|1023=1", "A 9/11.5"),
        ("X", "268=1|279=0|269=J|55=A", "A 0/0"),
    ]);
}

#[test]
fn a_counterparty_that_never_deletes_shows_it_by_crossing_its_own_book() {
    Session::new(&[]).play(&[
        ("X", "262=1|268=2|279=0|269=0|278=1|270=10|279=0|269=1|278=2|270=11", "A 10/11"),
        ("X", "262=1|268=2|279=0|269=0|278=3|270=8|279=0|269=1|278=4|270=9", "A 8/9"),
        ("X", "262=1|268=1|279=0|269=0|278=5|270=7", "A 7/9"),
    ]);
}

#[test]
fn entries_are_matched_by_request_or_security_and_the_rest_are_reported() {
    let now = "2026-01-06T00:00:00.01Z";
    Session::new(&[]).play(&[
        ("X", "262=2|268=1|279=0|269=2|270=7", &format!("B 7 {now}")),
        ("W", "262=1|48=4001|22=8|268=2|269=0|270=1|269=1|270=2", "A 1/2"),
        ("X", "268=1|279=0|269=2|48=4001|270=3", &format!("A 3 {now}")),
        (
            "X",
            "262=1|268=1|279=0|269=2|55=C|270=9",
            "no such instrument was asked for: Symbol C, SecurityID none, MDReqID 1",
        ),
        (
            "X",
            "262=1|268=1|279=0|269=2|55=A|48=4002|270=9",
            "no such instrument was asked for: Symbol A, SecurityID 4002, MDReqID 1",
        ),
    ]);
    // Two contracts of one future.
    Session::new(&["55=ES", "A:48=1", "B:48=2"]).play(&[
        (
            "X",
            "268=2|279=0|269=2|55=ES|48=2|270=8|279=0|269=2|55=ES|48=1|270=7",
            &format!("B 8 {now}, A 7 {now}"),
        ),
        ("X", "262=2|268=1|279=0|269=2|55=ES|270=9", &format!("B 9 {now}")),
    ]);
}

#[test]
fn a_trade_counts_once_and_only_if_its_conditions_set_a_price() {
    let [first, second] = ["269=2|270=5|273=00:00:00.001", "269=2|270=6|273=00:00:00.002"];
    Session::new(&[]).play(&[
        ("W", &format!("55=A|268=1|{first}"), ""),
        ("W", &format!("55=A|268=2|{first}|{second}"), "A 6 2026-01-06T00:00:00.002Z"),
        ("W", &format!("55=A|268=2|{first}|{second}"), ""),
        ("X", "262=1|268=3|279=0|269=2|270=90|277=B|279=0|269=2|270=90|277=R C|279=0|269=2|270=90|277=M", ""),
        ("X", "262=1|268=1|279=0|269=2|270=7|273=00:00:00.003|277=Z AQ", "A 7 2026-01-06T00:00:00.003Z"),
        ("W", "55=A|268=1|269=2|270=7|273=00:00:00.003", ""),
    ]);
}

#[test]
fn a_refused_request_is_tried_in_other_forms_and_then_refuses_its_symbol_alone() {
    Session::new(&[]).play(&[
        ("Y", "262=1|281=5", "3|263=1|264=0|265=1|267=3|269=0|269=1|269=2"),
        (
            "Y",
            "262=3|281=8",
            "4|263=1|264=0|265=1|267=2|269=0|269=1, 5|263=1|264=0|265=1|267=1|269=2",
        ),
        ("Y", "262=5|281=3", "A gets no trades: no permission (281=3)"),
        ("Y", "262=4|281=8", "A refused: unsupported type of entry; see --fix-entries (281=8)"),
        (
            "3",
            "45=3|371=207|58=Required tag missing",
            "B refused: Required tag missing, about tag 207",
        ),
        ("3", "45=1|58=B is wrong", "the counterparty rejected a message: B is wrong"),
    ]);
    Session::new(&[]).play(&[("j", "379=2|380=2", "B refused: unknown security (380=2)")]);
}

#[test]
fn fix_messages_are_found_however_they_are_split_and_whatever_lies_between() {
    let message = fix_message("35=0|34=2|");
    let stream = [b"noise8=FIX.4.4\x019=3\x01junk-junk-", &message[..], &message].concat();
    let mut buffer = Vec::new();
    let mut found = Vec::new();
    for &byte in &stream {
        buffer.push(byte);
        let range = find_message(&buffer).unwrap();
        found.extend((!range.is_empty()).then(|| buffer[range.clone()].to_vec()));
        buffer.drain(..range.end);
    }
    assert_eq!(found, [message.clone(), message]);
    assert!(
        find_message(b"8=FIX.4.4\x019=4000000000\x01").unwrap_err().to_string().contains("limit")
    );
}
