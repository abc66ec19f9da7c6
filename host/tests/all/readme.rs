//! The README's commands work, and print what it shows.

use crate::support::{Scratch, repository};

#[test]
fn the_readmes_commands_print_what_it_shows() {
    let (scratch, readme) =
        (Scratch::new(), std::fs::read_to_string(repository().join("README.md")).unwrap());
    std::os::unix::fs::symlink(repository().join("examples"), scratch.path("examples")).unwrap();
    let blocks = readme.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let sessions: Vec<&str> = blocks.flat_map(|block| block.split("$ ").skip(1)).collect();
    assert!(sessions.len() >= 5);
    for session in sessions {
        let (command, shown) = session.split_once('\n').unwrap();
        let arguments = command
            .strip_prefix("cargo run --release -p osn --no-default-features -- ")
            .or(command.strip_prefix("osn "))
            .unwrap();
        let ran = scratch.osn(arguments).exits(0);
        let printed = ran.stderr + &ran.stdout;
        // Times vary, and so do the last bits of a gap.
        for line in shown.lines().filter(|line| *line != "..." && !line.starts_with("time")) {
            assert!(
                printed.contains(line.split(" (estimated").next().unwrap()),
                "{line:?} is not in:\n{printed}"
            );
        }
    }
}

#[test]
fn every_link_in_the_manual_leads_to_a_file() {
    let pages =
        std::fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages
        .chain([repository().join("README.md")])
        .filter(|page| page.extension().unwrap() == "md")
    {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).map(|rest| rest.split([')', '#']).next().unwrap()) {
            assert!(
                link.contains("://") || page.with_file_name(link).exists(),
                "{} links to {link}",
                page.display()
            );
        }
    }
}
