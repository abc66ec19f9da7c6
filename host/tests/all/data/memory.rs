//! Data that does not fit in the memory that a run may use.

use crate::support::{Ran, Scratch};

#[test]
fn shards_on_disk_give_the_same_model_and_leave_nothing_behind() {
    let scratch = Scratch::new();
    scratch.osn("generate cube --rows 60000 --features 20 -o x.npy --labels y.npy").exits(0);
    let row = |row: usize| {
        let gap = if row.is_multiple_of(11) { String::new() } else { format!("{}.1", row % 97) };
        format!(
            "{gap},kind{},{},0.{},{}\n",
            row * 7 % 23,
            1 + row % 3,
            row % 5,
            ["no", "yes"][usize::from(row % 97 > row % 89)]
        )
    };
    scratch.write("x.csv", format!("a,c,w,o,y\n{}", (0..120_000).map(row).collect::<String>()));
    std::fs::create_dir(scratch.path("spill")).unwrap();
    for input in ["x.npy --labels y.npy", "x.csv --weights w --offset o --class-weight balanced"] {
        scratch.osn(&format!("train {input} -o held.json")).exits(0);
        let mut spilled = scratch.command(&format!("train {input} --memory 1500K -o spilled.json"));
        Ran::of(spilled.env("TMPDIR", scratch.path("spill"))).exits(0).says("so they stream from");
        assert_eq!(scratch.read("spilled.json"), scratch.read("held.json"));
        assert_eq!(scratch.path("spill").read_dir().unwrap().count(), 0);
        Ran::of(spilled.env("TMPDIR", scratch.path("absent"))).exits(1).says("set TMPDIR");
    }
}

#[test]
fn the_shards_of_an_imported_set_go_to_disk_as_those_of_a_file_do() {
    let scratch = Scratch::new();
    scratch.osn("generate cube --rows 500 --features 5 -o x.csv").exits(0);
    scratch.osn("import x.csv --store set").exits(0);
    // The checkpoint's hash of the shards is the same wherever they are.
    scratch.osn("train x.csv --checkpoint saved --max-iter 1").exits(3);
    let mut spilled = scratch.command("train set --memory 10k --checkpoint saved");
    Ran::of(&mut spilled).exits(0).says("resuming from the checkpoint");
    Ran::of(spilled.env("TMPDIR", scratch.path("absent"))).exits(1).says("set TMPDIR");
}
