//! Exit statuses, limits, traces and the manners of the command.

use std::process::{Command, Stdio};

use super::number;
use crate::support::{Ran, Scratch, has_tool};

#[test]
fn an_existing_model_survives_a_failed_run() {
    let scratch = Scratch::with_cube(200, 3);
    scratch.write("model.json", "precious").table("bad.svm", "1 1:2 / -1 1:red");
    scratch.osn("train bad.svm -o model.json").exits(2).says("bad.svm:2");
    scratch
        .osn("train cube.csv -o model.json --backend simulated --simulate lost=1")
        .exits(1)
        .says("task summarise")
        .says("6 attempts");
    scratch.osn("train cube.csv -o model.json --max-time 0").exits(3).says("left as it was");
    assert_eq!(scratch.read("model.json"), "precious");
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 3);
}

#[test]
fn outputs_are_checked_before_the_work_and_never_replace_the_input() {
    let scratch = Scratch::with_cube(200, 3);
    let ran = scratch
        .osn("train cube.csv -o missing/model.json")
        .exits(1)
        .says("cannot write missing/model.json");
    assert!(!ran.stderr.contains("iteration"));
    scratch.osn("train cube.csv -o ./cube.csv").exits(2).says("named twice");
    scratch
        .write("test.csv", scratch.read("cube.csv"))
        .osn("train cube.csv --test test.csv -o test.csv")
        .exits(2)
        .says("named twice");
    scratch.osn("train x.npy --labels test.csv -o test.csv").exits(2).says("named twice");
    scratch.osn("train . -o cube.csv").exits(2).says("in the folder of data");
    scratch.osn("train cube.csv -o out --trace out").exits(2).says("named twice");
}

#[test]
fn a_limit_ends_the_run_with_status_three_and_a_usable_model() {
    let scratch = Scratch::with_cube(2000, 10);
    let whole = scratch.fit("cube.csv --backend simulated").0;
    let (dollars, seconds) =
        (number(&whole["cost"]["dollars"]) * 0.7, number(&whole["seconds"]["simulated"]) * 0.7);
    let limits = [
        ("--max-iter 2".into(), "iteration-limit"),
        (format!("--max-cost {dollars}"), "budget-spent"),
        (format!("--max-time {seconds}"), "budget-spent"),
        ("--max-cost 0".into(), "budget-spent"),
    ];
    for (limit, status) in limits {
        let summary = scratch
            .osn(&format!("train cube.csv --backend simulated {limit} --json -o cut.json"))
            .exits(3)
            .summary();
        assert_eq!(summary["status"], status);
        match limit.split_once(' ').unwrap() {
            ("--max-cost", most) => {
                assert!(number(&summary["cost"]["dollars"]) <= most.parse().unwrap(), "{summary}")
            }
            ("--max-time", _) => {
                assert!(number(&summary["seconds"]["simulated"]) <= seconds + 0.002, "{summary}")
            }
            _ => assert_eq!(summary["iterations"], 2),
        }
        assert_eq!(scratch.osn("predict cut.json cube.csv").exits(0).stdout.lines().count(), 2001);
    }
}

#[test]
fn the_trace_holds_every_task_and_iteration() {
    let scratch = Scratch::with_cube(2000, 10);
    let (summary, _) = scratch.fit("cube.csv --scheme paper --backend simulated --simulate heavy-tail,lost=0.05 --trace t.jsonl");
    let events: Vec<serde_json::Value> =
        scratch.read("t.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let count =
        |key: &str, value: &str| events.iter().filter(|event| event[key] == value).count() as f64;
    assert_eq!(events[0]["format_version"], 1);
    assert_eq!(count("event", "task"), number(&summary["tasks"]["launched"]));
    assert_eq!(count("event", "iteration"), number(&summary["iterations"]) + 1.0);
    assert_eq!(
        count("outcome", "dropped") + count("outcome", "overtaken"),
        number(&summary["tasks"]["abandoned"])
    );
    assert_eq!(events.last().unwrap()["summary"], summary);
}

#[test]
fn every_subcommand_has_examples_and_completes() {
    let scratch = Scratch::new();
    let completions = scratch.osn("completions bash").exits(0).stdout;
    for name in [
        "train",
        "predict",
        "solve",
        "generate",
        "import",
        "export",
        "compare",
        "report",
        "serve",
        "doctor",
        "clean",
        "completions",
    ] {
        let help = scratch.osn(&format!("{name} --help")).exits(0).stdout;
        assert!(
            help.split_once("Examples:")
                .is_some_and(|(_, examples)| examples.contains(&format!("osn {name}"))),
            "{help}"
        );
        assert!(completions.contains(name));
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let scratch = Scratch::with_cube(200, 3);
    for arguments in
        ["train cube.csv -o model.json", "predict model.json cube.csv", "completions zsh"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = Ran::of(scratch.command(arguments).stdout(Stdio::from(writer))).exits(0);
        assert!(!ran.stderr.contains("error") && !ran.stderr.contains("panic"), "{ran:?}");
    }
}

/// What `osn` sends to a colour terminal.
fn on_a_terminal(scratch: &Scratch, arguments: &str, no_color: Option<&str>) -> String {
    let mut command = Command::new("python3");
    command.args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])", env!("CARGO_BIN_EXE_osn")]);
    command.args(arguments.split(' ')).current_dir(scratch.path("")).env("TERM", "xterm-256color");
    command.env_remove("CLICOLOR").env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
    Ran::of(command.envs(no_color.map(|value| ("NO_COLOR", value)))).exits(0).stdout
}

/// Whether some escape sequence sets a colour or a style, rather than moving the cursor.
fn is_styled(text: &str) -> bool {
    let is_parameter = |character: char| character.is_ascii_digit() || ";:".contains(character);
    text.split("\x1b[").skip(1).any(|rest| rest.trim_start_matches(is_parameter).starts_with('m'))
}

#[test]
fn no_color_keeps_help_errors_and_progress_plain_on_a_terminal() {
    if !has_tool(Command::new("python3").args(["-c", "import pty"]), "Python") {
        return;
    }
    let scratch = Scratch::with_cube(200, 3);
    for arguments in ["train --help", "train --nonsense"] {
        assert!(is_styled(&on_a_terminal(&scratch, arguments, None)), "{arguments}");
    }
    // Only the live progress line erases a line.
    for (arguments, expected) in [
        ("train --help", "Examples:"),
        ("train --nonsense", "error: unexpected argument"),
        ("train absent.csv", "error: absent.csv"),
        ("train cube.csv", "\x1b[2K"),
    ] {
        let shown = on_a_terminal(&scratch, arguments, Some("1"));
        assert!(shown.contains(expected) && !is_styled(&shown), "{shown:?}");
    }
}
