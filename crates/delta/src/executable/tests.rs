use std::collections::BTreeSet;
use std::path::PathBuf;
use std::{env, fs};

use super::*;

#[test]
#[ignore = "needs reference counts in PATCHWAY_VECTORS, and their pairs in PATCHWAY_CORPUS"]
fn vectors_of_reference_counts_match() {
    let [vectors, corpus] = ["PATCHWAY_VECTORS", "PATCHWAY_CORPUS"]
        .map(|variable| PathBuf::from(env::var_os(variable).expect(variable)));
    let table = fs::read_to_string(vectors.join("zucchini-references.tsv")).unwrap();
    let rows: Vec<Vec<_>> = table.lines().skip(1).map(|line| line.split('\t').collect()).collect();
    assert!(!rows.is_empty());

    for rows in rows.chunk_by(|a, b| a[..2] == b[..2]) {
        let path = corpus.join(rows[0][0]).join(rows[0][1]);
        let image = fs::read(&path).unwrap();
        let disassembler = parse(&image).unwrap_or_else(|| panic!("{path:?} is rejected"));
        let lists = disassembler.references(&image);
        let describe = |(index, (of, list)): (usize, (&ReferenceType, Vec<Reference>))| {
            let targets: BTreeSet<_> = list.iter().map(|reference| reference.target).collect();
            format!("{index} {} {} {} {}", of.pool, of.width, list.len(), targets.len())
        };
        let found = disassembler.types().iter().zip(lists).enumerate().map(describe);
        let expected: Vec<_> = rows.iter().map(|row| row[2..].join(" ")).collect();
        assert_eq!(found.collect::<Vec<_>>(), expected, "{path:?}");
    }
}
