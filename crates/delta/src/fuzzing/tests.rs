use std::cell::Cell;

use super::*;

const TARGETS: &[Target] = &[
    NATIVE,
    BSDIFF,
    FILE_BY_FILE,
    PUFFIN,
    ZUCCHINI,
    CRAU,
    CRAU_IN_PLACE,
    DEFLATE,
    CONTAINERS,
    EXECUTABLES,
    EXT4,
    SPARSE_XZ,
    CODECS,
    FILE_SYSTEMS,
    FOLDERS,
    TABLES,
];

thread_local! {
    /// Whether the last patch on this thread applied.
    pub static APPLIED: Cell<bool> = const { Cell::new(true) };
}

#[test]
fn every_seed_gets_to_the_end_of_its_target() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        assert!(!seeds.is_empty(), "{}", target.name);
        for (number, seed) in seeds.iter().enumerate() {
            target.run(seed);
            assert!(APPLIED.get(), "seed {number} of {} does not apply", target.name);
        }
    }
}

#[test]
fn no_kept_input_shows_its_fault_again() {
    let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/findings");
    for folder in fs::read_dir(kept).unwrap().map(Result::unwrap) {
        let target = TARGETS.iter().find(|it| folder.file_name() == it.name);
        for file in fs::read_dir(folder.path()).unwrap().map(Result::unwrap) {
            println!("{}", file.path().display());
            target.expect("a target's name").run(&fs::read(file.path()).unwrap());
        }
    }
}
