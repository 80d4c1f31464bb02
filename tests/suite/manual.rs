//! The README's commands, the examples in `--help`, and the links between pages.

use std::path::Path;
use std::process::Command;

use crate::support::command::*;
use crate::support::process::Running;

const README: &str = include_str!("../../README.md");

fn commands(page: &str) -> Vec<&str> {
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    blocks.flat_map(str::lines).map(|line| line.split(" #").next().unwrap().trim()).collect()
}

#[test]
fn the_readmes_commands_work() {
    let all = commands(README);
    let scratch = Scratch::new();
    // The second is what runs this test, and the third builds what it runs.
    let ["cargo run --release -- demo", tests, "cargo install --locked --path .", uses @ ..] =
        &all[..]
    else {
        panic!("{all:?}")
    };
    assert!(include_str!("../../.ci/run").lines().any(|line| line == *tests) && uses.len() >= 4);
    for line in uses {
        if line.contains("--feed binance") {
            let exchange = crate::support::exchange::Exchange::new(false);
            let _monitor = exchange.monitor(line.strip_prefix("wavevol run --feed ").unwrap(), "");
            assert!(exchange.accept().receive().contains("btcusdt@trade"));
        } else {
            let script = line.replacen("wavevol", PROGRAM, 1);
            let (code, _, log) = Running::spawn(
                Command::new("sh").args(["-c", &script]).current_dir(scratch.path("")),
            )
            .wait();
            assert_eq!(code, Some(0), "{line}: {log}");
        }
    }
}

#[test]
fn every_command_has_an_example_that_parses() {
    let help = wavevol("--help").text();
    let listed = help.split_once("Commands:\n").unwrap().1.split("\n\n").next().unwrap();
    let names: Vec<_> = listed
        .lines()
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(names.len() >= 16);
    for name in names {
        let text = wavevol(&format!("{name} --help")).text();
        let example =
            text.split_once("Example:\n  wavevol ").unwrap().1.split(" > ").next().unwrap();
        // An unknown flag or a wrong value before `--help` is still an error.
        assert!(
            example.starts_with(name)
                && wavevol(&format!("{example} --help")).text().contains("Usage")
        );
    }
    assert!(wavevol("completions bash").text().contains("--market-tz"));
}

#[test]
fn every_link_leads_to_a_file_and_the_readme_lists_every_page() {
    let pages = std::fs::read_dir("docs").unwrap().map(|entry| entry.unwrap().path());
    for page in pages
        .inspect(|page| assert!(README.contains(page.to_str().unwrap()), "{page:?}"))
        .chain(["README.md".into()])
    {
        let Ok(text) = std::fs::read_to_string(&page) else { continue };
        for link in text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap()) {
            assert!(page.parent().unwrap_or(Path::new("")).join(link).exists(), "{page:?}: {link}");
        }
    }
}
