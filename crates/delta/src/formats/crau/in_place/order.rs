//! Orders tasks so that every old block is read before it is overwritten.
//!
//! A task *waits* for each other task that reads a block that it writes: an edge of the graph,
//! which weighs as many blocks as the two share. Tasks that wait for nothing are taken one by one,
//! which is a topological order. When none is left, following edges from any task must come round
//! to a cycle, and that one cycle is cut at its lightest edge. The edge's blocks are *parked* in
//! scratch blocks or, where none is free, the reader does without them.
//!
//! A task that reads nothing can go last, so until then its blocks are scratch. So are blocks whose
//! content is of no use or is easily made again.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem::take;

/// An old block, and where it lies when a task reads it.
#[derive(Debug, Clone, Copy)]
pub struct Read {
    pub old: usize,
    pub at: usize,
}

/// How a task makes the blocks that it writes.
pub enum Work<Blob> {
    /// Each is the block that it reads in the same position.
    Move,
    /// From a blob and all that it reads.
    Encoded(Blob),
    /// The task has lost blocks that it read, and needs a new blob.
    Unencoded,
}

/// An operation, in terms of block numbers.
pub struct Task<Blob> {
    pub reads: Vec<Read>,
    pub writes: Vec<usize>,
    pub work: Work<Blob>,
}

impl<Blob> Task<Blob> {
    pub fn new(reads: Vec<usize>, writes: Vec<usize>, work: Work<Blob>) -> Self {
        Self { reads: reads.into_iter().map(|old| Read { old, at: old }).collect(), writes, work }
    }
}

/// Tasks that can be run in place.
pub struct Order<Blob> {
    /// The tasks, with those that read nothing last and in their given order.
    pub tasks: Vec<Task<Blob>>,
    /// The blocks that moves gave up, which are still to be written.
    pub unmoved: Vec<usize>,
    /// The spare blocks that served as scratch.
    pub used_scratch: Vec<usize>,
}

/// Orders `tasks`, no two of which write one block. `spare` says, for every block of either image,
/// whether it may be scratch although no task writes it. Block `whole`, if there is one, is too
/// short.
pub fn order<Blob>(tasks: Vec<Task<Blob>>, spare: &[bool], whole: usize) -> Order<Blob> {
    let mut graph = Graph::new(tasks, spare);
    let mut stuck = None;
    loop {
        while let Some(task) = graph.ready.pop_first() {
            graph.run(task);
        }
        // Another cycle is likely to lie near the last cut.
        let near = stuck.filter(|task| graph.pending.contains(task));
        let Some(start) = near.or(graph.pending.first().copied()) else { break };
        let (writer, reader) = graph.lightest_edge_of_cycle(start);
        graph.scratch.remove(&whole);
        graph.cut(writer, reader);
        stuck = Some(writer);
    }

    let Graph { tasks, mut done, mut unmoved, used_scratch, .. } = graph;
    done.extend(tasks.into_iter().filter(|task| !task.writes.is_empty()));
    unmoved.sort_unstable();
    let used_scratch = used_scratch.into_iter().filter(|&block| spare[block]).collect();
    Order { tasks: done, unmoved, used_scratch }
}

#[derive(Default, Clone)]
struct Block {
    /// The pending tasks that read it.
    readers: Vec<usize>,
    /// The task that writes it, unless that goes last.
    writer: Option<usize>,
    /// Whether it is scratch while it has no readers.
    disposable: bool,
}

struct Graph<Blob> {
    tasks: Vec<Task<Blob>>,
    blocks: Vec<Block>,
    /// For each task, the tasks that it waits for, with the weights.
    waits: Vec<BTreeMap<usize, usize>>,
    /// The tasks that read something and have not run.
    pending: BTreeSet<usize>,
    /// Those of them that wait for nothing.
    ready: BTreeSet<usize>,
    scratch: BTreeSet<usize>,
    done: Vec<Task<Blob>>,
    unmoved: Vec<usize>,
    used_scratch: BTreeSet<usize>,
}

impl<Blob> Graph<Blob> {
    fn new(tasks: Vec<Task<Blob>>, spare: &[bool]) -> Self {
        let mut blocks: Vec<_> =
            spare.iter().map(|&disposable| Block { disposable, ..Block::default() }).collect();
        for (number, task) in tasks.iter().enumerate() {
            for read in &task.reads {
                let readers = &mut blocks[read.at].readers;
                if readers.last() != Some(&number) {
                    readers.push(number);
                }
            }
            for &block in &task.writes {
                blocks[block].disposable = task.reads.is_empty();
                blocks[block].writer = (!task.reads.is_empty()).then_some(number);
            }
        }
        let mut waits = vec![BTreeMap::new(); tasks.len()];
        for Block { readers, writer, .. } in &blocks {
            let Some(writer) = *writer else { continue };
            // A task reads all that it needs before it writes, so it never waits for itself.
            for &reader in readers.iter().filter(|&&reader| reader != writer) {
                *waits[writer].entry(reader).or_default() += 1;
            }
        }
        let pending: BTreeSet<_> =
            (0..tasks.len()).filter(|&task| !tasks[task].reads.is_empty()).collect();
        let is_scratch = |&at: &usize| blocks[at].disposable && blocks[at].readers.is_empty();
        Self {
            ready: pending.iter().copied().filter(|&task| waits[task].is_empty()).collect(),
            scratch: (0..blocks.len()).filter(is_scratch).collect(),
            tasks,
            blocks,
            waits,
            pending,
            done: Vec::new(),
            unmoved: Vec::new(),
            used_scratch: BTreeSet::new(),
        }
    }

    fn run(&mut self, number: usize) {
        let spent = Task::new(Vec::new(), Vec::new(), Work::Move);
        let task = std::mem::replace(&mut self.tasks[number], spent);
        self.pending.remove(&number);
        task.reads.iter().for_each(|read| self.release(read.at, number));
        self.done.push(task);
    }

    /// Notes that `reader` no longer needs `block`.
    fn release(&mut self, block: usize, reader: usize) {
        let Block { readers, writer, disposable } = &mut self.blocks[block];
        let Some(position) = readers.iter().position(|&task| task == reader) else { return };
        readers.swap_remove(position);
        if *disposable && readers.is_empty() {
            self.scratch.insert(block);
        }
        if let Some(writer) = *writer {
            self.lighten(writer, reader);
        }
    }

    /// Takes one block off an edge.
    fn lighten(&mut self, writer: usize, reader: usize) {
        let waits = &mut self.waits[writer];
        let Some(weight) = waits.get_mut(&reader) else { return };
        *weight -= 1;
        if *weight == 0 {
            waits.remove(&reader);
            if waits.is_empty() {
                self.ready.insert(writer);
            }
        }
    }

    /// The writer and the reader of that edge, in a cycle that `start` leads to. No task is ready.
    fn lightest_edge_of_cycle(&self, start: usize) -> (usize, usize) {
        let (mut path, mut positions) = (Vec::new(), HashMap::new());
        let mut writer = start;
        while !positions.contains_key(&writer) {
            positions.insert(writer, path.len());
            let (&reader, &weight) = self.waits[writer].first_key_value().expect("the task waits");
            path.push((weight, writer, reader));
            writer = reader;
        }
        let &(_, writer, reader) = path[positions[&writer]..].iter().min().expect("a cycle");
        (writer, reader)
    }

    fn cut(&mut self, writer: usize, reader: usize) {
        let writes = self.tasks[writer].writes.iter().copied();
        let mut shared: Vec<_> =
            writes.filter(|&block| self.blocks[block].readers.contains(&reader)).collect();
        let lost = shared.split_off(shared.len().min(self.scratch.len()));
        if !shared.is_empty() {
            self.park(shared, writer);
        }
        if !lost.is_empty() {
            self.drop_reads(reader, &lost.into_iter().collect());
        }
    }

    /// Moves `blocks` out of the way of `writer`, and sends all their readers after them.
    fn park(&mut self, blocks: Vec<usize>, writer: usize) {
        let (mut places, mut redirected) = (HashMap::new(), BTreeSet::new());
        for &block in &blocks {
            let place = self.scratch.pop_first().expect("scratch for each block");
            let readers = take(&mut self.blocks[block].readers);
            readers.iter().for_each(|&reader| self.lighten(writer, reader));
            redirected.extend(readers.iter().copied());
            self.blocks[place].readers = readers;
            self.used_scratch.insert(place);
            places.insert(block, place);
        }
        for reader in redirected {
            for read in &mut self.tasks[reader].reads {
                read.at = places.get(&read.at).copied().unwrap_or(read.at);
            }
        }
        let writes = blocks.iter().map(|block| places[block]).collect();
        self.done.push(Task::new(blocks, writes, Work::Move));
    }

    /// Makes task `number` do without the `lost` blocks.
    fn drop_reads(&mut self, number: usize, lost: &BTreeSet<usize>) {
        lost.iter().for_each(|&block| self.release(block, number));
        let task = &mut self.tasks[number];
        let mut replaced = Vec::new();
        if let Work::Move = task.work {
            let mut reads = task.reads.iter();
            let is_lost = |_: &mut usize| reads.next().is_some_and(|read| lost.contains(&read.at));
            replaced.extend(task.writes.extract_if(.., is_lost));
            self.unmoved.extend(&replaced);
        } else {
            task.work = Work::Unencoded;
        }
        task.reads.retain(|read| !lost.contains(&read.at));

        let is_replacement = task.reads.is_empty();
        if is_replacement {
            replaced.extend(&task.writes);
        }
        replaced.into_iter().for_each(|block| self.write_last(block, number));
        if is_replacement {
            self.pending.remove(&number);
            self.ready.remove(&number);
        }
    }

    /// Takes `block` from `writer`, to be replaced at the end.
    fn write_last(&mut self, block: usize, writer: usize) {
        let readers = take(&mut self.blocks[block].readers);
        readers.iter().for_each(|&reader| self.lighten(writer, reader));
        if readers.is_empty() {
            self.scratch.insert(block);
        }
        self.blocks[block] = Block { readers, writer: None, disposable: true };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn moves(pairs: &[(&[usize], &[usize])]) -> Vec<Task<()>> {
        pairs.iter().map(|(from, to)| Task::new(from.to_vec(), to.to_vec(), Work::Move)).collect()
    }

    fn writes(order: &Order<()>) -> Vec<&[usize]> {
        order.tasks.iter().map(|task| &task.writes[..]).collect()
    }

    #[test]
    fn a_reader_goes_before_the_writer() {
        let order = order(moves(&[(&[0], &[1]), (&[1], &[2])]), &[false; 3], 3);
        assert_eq!(writes(&order), [[2], [1]]);
    }

    #[test]
    fn a_cycle_is_cut_at_its_lightest_edge() {
        let tasks = moves(&[(&[0, 1], &[2, 3]), (&[2, 4], &[0, 1])]);
        let order = order(tasks, &[false, false, false, false, false, true, true], 7);
        assert_eq!(writes(&order), [&[5][..], &[2, 3], &[0, 1]]);
        assert_eq!((order.used_scratch, order.unmoved), (vec![5], vec![]));
    }

    #[test]
    fn one_replacement_frees_the_scratch_for_later_cycles() {
        let tasks = moves(&[(&[0], &[1]), (&[1], &[0]), (&[2], &[3]), (&[3], &[2])]);
        assert_eq!(order(tasks, &[false; 4], 4).unmoved.len(), 1);
    }
}
