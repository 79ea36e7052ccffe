//! The grammars of program tables, whether or not they would pay.

use std::sync::LazyLock;

use patchway_fixtures::programs::linked;

use super::{Input, Target, diff_options};
use crate::Format;
use crate::buffers::pieces::Pieces;
use crate::native::matching::survey::{Survey, survey};
use crate::native::parameters::{Frame, Parameters};
use crate::native::tables::{self, Moves, choose, find::find};
use crate::revision::Revision;

/// The input is a new program, an old one, or the tokens of each set of tables.
const NEW: u8 = 0;
const OLD: u8 = 1;
const TOKENS: u8 = 2;

/// A name, and two releases.
type Linked = (&'static str, Vec<u8>, Vec<u8>);
static PROGRAMS: LazyLock<Vec<Linked>> = LazyLock::new(|| linked::releases(8));

/// Unwind, relocation, symbol, DWARF and Go tables.
pub const TABLES: Target = Target { name: "tables", body: |input| drop(code(input)), seeds };

/// Returns the tokens of each set.
fn code(mut input: Input) -> Vec<Vec<u8>> {
    let (_, old, new) = &PROGRAMS[usize::from(input.pair) % PROGRAMS.len()];
    let (old_file, new): (&[u8], &[u8]) = match input.mode {
        NEW => (old, input.rest),
        OLD => (input.rest, new),
        _ => (old, new),
    };
    let options = diff_options(Format::Native);
    let Survey { script, new, outlines } =
        survey(old_file, new, Revision::NEWEST, &options).unwrap();
    let (Some(program), Some(Some(outlines))) = (script.programs.first(), outlines.first()) else {
        return Vec::new();
    };
    let (mut old, parameters) = (Pieces::default(), Parameters::new(Revision::NEWEST));
    old.push(old_file);
    let frame = Frame { parameters, old_len: old.len(), new_len: new.len(), max_memory: u64::MAX };
    let moves = (program, &Moves::new(program, &script.matches));

    let sets = find((&old, &new), (0, program), outlines, frame);
    Vec::from_iter(sets.into_iter().map(|mut set| {
        if input.mode >= TOKENS {
            set.stream = input.field().to_vec().into();
            drop(set.decode(&old, moves));
        } else {
            choose::encode((&old, &new), moves, &mut set).unwrap();
            let tables = set.decode(&old, moves).unwrap();
            assert!(
                set.tables(tables::NEW).zip(tables).all(|(place, table)| new[place] == table.bytes)
            );
        }
        set.stream.into_owned()
    }))
}

fn seeds() -> Vec<Vec<u8>> {
    let of_program = |((_, old, new), pair): (&Linked, u8)| {
        let tokens = code(Input { mode: NEW, pair, rest: new }).join(super::SEPARATOR);
        [(NEW, new), (OLD, old), (TOKENS, &tokens)]
            .map(|(mode, rest)| [&[mode, pair], &rest[..]].concat())
    };
    PROGRAMS.iter().zip(0..).flat_map(of_program).collect()
}
