use super::*;

fn fix_message(body: &str) -> Vec<u8> {
    let message = format!("8=FIX.4.4|9={}|{body}", body.len()).replace('|', "\x01");
    format!("{message}10={:03}\x01", message.bytes().map(u32::from).sum::<u32>() % 256).into_bytes()
}

#[test]
fn fix_books_follow_snapshots_and_increments() {
    let mut fix = dialect(&Identity::default()).unwrap();
    fix.requests(Request { symbols: &["A", "B"], with_quotes: true, cancels: false });
    let mut number = 0;
    let mut send = |kind: &str, body: &str| {
        let mut seen = Vec::new();
        number += 1;
        let mut take = |update: Update| match update {
            Update::Trade { symbol, time, price, .. } => {
                seen.push(format!("{symbol} {price} {}", time.unwrap()))
            }
            Update::Quote { symbol, bid, ask, .. } => {
                seen.push(format!("{symbol} {}/{}", bid.unwrap(), ask.unwrap()))
            }
            _ => {}
        };
        fix.decode(
            &fix_message(&format!("35={kind}|34={number}|52=20260106-00:00:00.010|{body}")),
            &mut take,
        )
        .unwrap();
        seen.join(", ")
    };
    assert_eq!(send("W", "55=A|268=3|269=0|270=10|269=1|270=11|269=2|270=9|"), "A 10/11");
    // Both sides move at once, so the book is never seen crossed.
    assert_eq!(
        send("X", "268=2|279=0|269=0|278=b|55=A|270=12|279=0|269=1|278=o|270=13|"),
        "A 12/13"
    );
    assert_eq!(
        send("X", "268=1|279=0|269=2|55=B|270=7|273=23:59:59.990|"),
        "B 7 2026-01-05T23:59:59.99Z"
    );
    assert_eq!(send("X", "268=2|279=1|278=b|270=12.5|279=0|269=4|55=B|270=1|"), "A 12.5/13");
    assert_eq!(send("X", "268=2|279=0|269=1|278=p|55=A|270=14|279=2|269=1|278=o|"), "A 12.5/14");
    assert_eq!(send("X", "268=1|279=2|278=p|"), "A 12.5/0");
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
