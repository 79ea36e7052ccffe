//! Cuts the changed blocks into pieces, and gathers those into groups, each of which makes a chunk.

use super::Limits;
use super::files::{FileKind, Files};
use super::origins::Origin;

/// Among changed blocks, a shorter run of known ones costs less inside a delta than as a copy.
const MIN_COPY_BLOCKS: usize = 16;

/// Changed blocks of one file, or of no file.
pub struct Piece {
    pub file: Option<usize>,
    /// How far into the file the piece starts, in blocks.
    pub offset: usize,
    /// Empty for a file whose neighbours in the group have all its blocks.
    pub blocks: Vec<u64>,
}

/// Every changed block is in exactly one of the groups.
pub fn of_changes(files: &Files, origins: &[Origin], limits: Limits) -> Vec<Vec<Piece>> {
    let mut is_taken = vec![false; origins.len()];
    let mut whole = whole_files(files, origins, limits, &mut is_taken).into_iter().peekable();
    let mut groups = Groups { limit: limits.group, ..Groups::default() };
    for (index, file) in files.list.iter().enumerate() {
        if let Some(neighbours) = whole.next_if(|pieces| pieces[0].file == Some(index)) {
            groups.add(file.kind, neighbours);
            continue;
        }
        let (min_copy, max_len) = match file.kind {
            FileKind::Plain => (MIN_COPY_BLOCKS, limits.piece),
            // Cutting into an entry or a function costs more than naming a copy.
            _ => (limits.piece / 4, limits.file / 2),
        };
        let is_own = |&block: &u64| files.owner(block) == Some(index) && !is_taken[block as usize];
        let blocks: Vec<_> = file.blocks.iter().copied().filter(is_own).collect();
        cut(Some(index), &blocks, origins, min_copy, max_len)
            .for_each(|piece| groups.add(file.kind, vec![piece]));
    }
    let loose = cut(None, &files.loose_blocks(), origins, MIN_COPY_BLOCKS, limits.piece);
    groups.closed.extend(loose.map(|piece| vec![piece]));
    groups.finish()
}

/// The changed archives and executables that fit a chunk, each with all its blocks, since its delta
/// must parse it. Those that share a block stay together, as far as they fit.
fn whole_files(
    files: &Files,
    origins: &[Origin],
    limits: Limits,
    is_taken: &mut [bool],
) -> Vec<Vec<Piece>> {
    let (mut runs, mut run_len) = (Vec::<Vec<Piece>>::new(), 0);
    // From the back, so that where two must part, the one that loses a block loses only its tail.
    for (index, file) in files.list.iter().enumerate().rev() {
        let is_changed = file.blocks.iter().any(|&block| origins[block as usize] == Origin::New);
        if file.kind == FileKind::Plain || file.blocks.len() > limits.file || !is_changed {
            continue;
        }
        let mut blocks = file.blocks.clone();
        blocks.retain(|&block| !std::mem::replace(&mut is_taken[block as usize], true));
        if blocks.len() == file.blocks.len() || run_len + blocks.len() > limits.file {
            runs.push(Vec::new());
            run_len = 0;
        }
        run_len += blocks.len();
        let run = runs.last_mut().expect("the first file shares no block with an earlier one");
        run.push(Piece { file: Some(index), offset: 0, blocks });
    }
    runs.iter_mut().for_each(|run| run.reverse());
    runs.reverse();
    runs
}

/// Leaves out the runs of at least `min_copy` known blocks, and cuts the rest into even pieces.
fn cut(
    file: Option<usize>,
    blocks: &[u64],
    origins: &[Origin],
    min_copy: usize,
    max_len: usize,
) -> std::vec::IntoIter<Piece> {
    let is_new = |block: u64| origins[block as usize] == Origin::New;
    let numbered: Vec<_> = blocks.iter().copied().enumerate().collect();
    let runs = numbered.chunk_by(|a, b| is_new(a.1) == is_new(b.1));
    let changed = runs.filter(|run| is_new(run[0].1) || run.len() < min_copy.min(blocks.len()));
    let changed: Vec<_> = changed.flatten().collect();
    let piece_len = changed.len().div_ceil(changed.len().div_ceil(max_len).max(1)).max(1);
    let pieces = changed.chunks(piece_len).map(|piece| Piece {
        file,
        offset: piece[0].0,
        blocks: piece.iter().map(|it| it.1).collect(),
    });
    pieces.collect::<Vec<_>>().into_iter()
}

/// Gathers neighbouring pieces of one kind.
#[derive(Default)]
struct Groups {
    limit: usize,
    /// For each kind, a group and its number of blocks.
    open: [(Vec<Piece>, usize); 3],
    closed: Vec<Vec<Piece>>,
}

impl Groups {
    /// `pieces` end up in one group.
    fn add(&mut self, kind: FileKind, pieces: Vec<Piece>) {
        let len: usize = pieces.iter().map(|piece| piece.blocks.len()).sum();
        if len >= self.limit {
            return self.closed.push(pieces);
        }
        let open = &mut self.open[kind as usize];
        if open.1 + len > self.limit {
            self.closed.push(std::mem::take(open).0);
        }
        open.1 += len;
        open.0.extend(pieces);
    }

    fn finish(mut self) -> Vec<Vec<Piece>> {
        self.closed.extend(self.open.into_iter().map(|it| it.0).filter(|it| !it.is_empty()));
        self.closed
    }
}
