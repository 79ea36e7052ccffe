//! Builds the Huffman code that zstd builds: the same order among equal counts, and the same way of
//! limiting the depth.

/// Counts below this have a bucket each in the sort. Higher ones share one for each power of two.
const EXACT_BUCKETS: u32 = 165;
/// A bucket of at most so many bytes is sorted stably.
const SHORT_BUCKET: usize = 8;

#[derive(Clone, Copy)]
struct Leaf {
    byte: u8,
    count: u32,
}

/// A Huffman tree of any depth.
pub struct Tree {
    /// The most frequent first.
    leaves: Vec<Leaf>,
    /// How many leaves each level has.
    levels: Vec<usize>,
}

impl Tree {
    /// The tree for `counts`, of which two or more are not zero.
    pub fn new(counts: &[u32; 256]) -> Self {
        let leaves = (0..=u8::MAX).zip(*counts).map(|(byte, count)| Leaf { byte, count });
        let mut leaves: Vec<_> = leaves.filter(|leaf| leaf.count > 0).collect();
        let bucket = |leaf: &Leaf| match leaf.count {
            count @ ..EXACT_BUCKETS => count,
            count => EXACT_BUCKETS + count.ilog2(),
        };
        leaves.sort_by_key(|leaf| std::cmp::Reverse(bucket(leaf)));
        // The highest exact bucket is sorted too, which shuffles it.
        let buckets = leaves.chunk_by_mut(|a, b| bucket(a) == bucket(b));
        buckets.filter(|it| it[0].count >= EXACT_BUCKETS - 1).for_each(quicksort);
        Self { levels: levels(&leaves), leaves }
    }

    pub fn leaves(&self) -> usize {
        self.leaves.len()
    }

    pub fn depth(&self) -> u32 {
        self.levels.len() as u32 - 1
    }

    /// The code length of each byte, if none may exceed `limit`, which leaves room for all.
    pub fn lengths(&self, limit: u32) -> Option<[u8; 256]> {
        let levels = match self.depth() <= limit {
            true => self.levels.clone(),
            false => self.limited(limit as usize)?,
        };
        let depths = (0..).zip(levels).flat_map(|(depth, count)| std::iter::repeat_n(depth, count));
        let mut lengths = [0; _];
        self.leaves
            .iter()
            .zip(depths)
            .for_each(|(it, depth)| lengths[usize::from(it.byte)] = depth);
        Some(lengths)
    }

    /// Lifts the deeper leaves to `limit`, and pays for their room by lowering others.
    fn limited(&self, limit: usize) -> Option<Vec<usize>> {
        let mut levels = self.levels[..=limit].to_vec();
        levels[limit] += self.levels[limit + 1..].iter().sum::<usize>();
        let room: usize = (0..=limit).map(|depth| levels[depth] << (limit - depth)).sum();
        let mut debt = room as isize - (1 << limit);
        while debt > 0 {
            // The count of the rarest leaf of a level.
            let rarest = |depth: usize| {
                let end: usize = levels[..=depth].iter().sum();
                (levels[depth] > 0).then(|| self.leaves[end - 1].count)
            };
            // Lowering one leaf frees as much room as lowering two of the next level.
            let is_cheaper = |&depth: &usize| match (rarest(depth), rarest(depth + 1)) {
                (Some(one), Some(next)) => one <= 2 * next,
                (one, _) => one.is_some(),
            };
            let highest = (limit - 1).saturating_sub(debt.ilog2() as usize);
            let wanted = (highest..limit - 1).find(is_cheaper).unwrap_or(limit - 1);
            let depth = (0..=wanted).rfind(|&depth| levels[depth] > 0)?;
            levels[depth] -= 1;
            levels[depth + 1] += 1;
            debt -= 1 << (limit - 1 - depth);
        }
        levels[limit] = levels[limit].checked_sub(debt.unsigned_abs())?;
        levels[limit - 1] += debt.unsigned_abs();
        Some(levels)
    }
}

/// Sorts by falling count. Ties decide which symbol gets the longer code, and they end up as a Lomuto
/// partition round the last leaf leaves them. A short part gets a stable sort instead, unless it is
/// the larger of its two.
fn quicksort(leaves: &mut [Leaf]) {
    let mut parts = vec![(leaves, true)];
    while let Some((part, may_be_stable)) = parts.pop() {
        if may_be_stable && part.len() <= SHORT_BUCKET {
            part.sort_by_key(|leaf| std::cmp::Reverse(leaf.count));
        } else if let Some(pivot) = part.last().map(|leaf| leaf.count) {
            let heavier = Vec::from_iter((0..part.len()).filter(|&at| part[at].count > pivot));
            let moves = heavier.iter().copied().chain([part.len() - 1]);
            moves.enumerate().for_each(|(to, from)| part.swap(to, from));
            let (before, rest) = part.split_at_mut(heavier.len());
            let is_before_smaller = before.len() < rest.len() - 1;
            parts.extend([(before, is_before_smaller), (&mut rest[1..], !is_before_smaller)]);
        }
    }
}

/// Joins the two lightest nodes until one is left. A joined node goes before a leaf of its weight.
fn levels(leaves: &[Leaf]) -> Vec<usize> {
    struct Joint {
        weight: u32,
        leaves: usize,
        parent: usize,
    }
    let mut leaves_left = leaves.iter().rev().peekable();
    let (mut joints, mut lightest) = (Vec::<Joint>::with_capacity(leaves.len()), 0);
    for index in 0..leaves.len() - 1 {
        let mut joint = Joint { weight: 0, leaves: 0, parent: index };
        for _ in 0..2 {
            let rival = joints.get(lightest).map_or(u32::MAX, |joint| joint.weight);
            if let Some(leaf) = leaves_left.next_if(|leaf| leaf.count < rival) {
                joint.weight += leaf.count;
                joint.leaves += 1;
            } else {
                joint.weight += rival;
                joints[lightest].parent = index;
                lightest += 1;
            }
        }
        joints.push(joint);
    }
    // The depth of each joint's children. The root is its own parent.
    let (mut depths, mut levels) = (vec![0; joints.len()], Vec::new());
    for (index, joint) in joints.iter().enumerate().rev() {
        depths[index] = depths[joint.parent] + 1;
        levels.resize(levels.len().max(depths[index] + 1), 0);
        levels[depths[index]] += joint.leaves;
    }
    levels
}
