//! Huffman code lengths from counts. All builders are near optimal, but each breaks ties and
//! shortens long codes in its own way.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Builder {
    Zlib,
    Libdeflate,
    Miniz,
    Go,
}

/// How many codes have each length.
type LengthCounts = [usize; 16];

impl Builder {
    /// The length of each symbol's code, at most `limit`.
    pub fn lengths(self, counts: &[u32], limit: usize) -> Vec<u8> {
        let mut lens = vec![0; counts.len()];
        let mut used: Vec<_> = (0..counts.len()).filter(|&symbol| counts[symbol] > 0).collect();
        if used.len() < 2 {
            let fillers: &[usize] = match (self, used.first()) {
                (Self::Miniz, _) | (Self::Go, Some(_)) => &[],
                (Self::Go, None) => &[0],
                (Self::Zlib, Some(1)) => &[2],
                (_, None | Some(0)) => &[0, 1],
                _ => &[0],
            };
            used.iter().chain(fillers).for_each(|&symbol| lens[symbol] = 1);
            return lens;
        }
        let per_length = if self == Self::Zlib {
            let leaves = heap_depths(counts, &used);
            if leaves.iter().all(|leaf| leaf.1 <= limit) {
                leaves.iter().for_each(|&(symbol, depth)| lens[symbol] = depth as u8);
                return lens;
            }
            used = leaves.iter().map(|leaf| leaf.0).collect();
            shorten(leaves.iter().map(|leaf| leaf.1), limit)
        } else {
            used.sort_by_key(|&symbol| counts[symbol]);
            let weights: Vec<_> = used.iter().map(|&symbol| counts[symbol]).collect();
            match self {
                Self::Go => package_merge(&weights, limit.min(weights.len() - 1)),
                Self::Miniz => shorten(queue_depths(&weights).into_iter().take(used.len()), limit),
                _ => grow(&queue_depths(&weights)[used.len()..], limit),
            }
        };
        let longest_first =
            (1..=limit).rev().flat_map(|len| std::iter::repeat_n(len, per_length[len]));
        used.iter().zip(longest_first).for_each(|(&symbol, len)| lens[symbol] = len as u8);
        lens
    }
}

/// The depth of each node, given the parent of each. A parent comes after its children, and the
/// root is last.
fn depths(mut nodes: Vec<usize>) -> Vec<usize> {
    let root = nodes.len() - 1;
    nodes[root] = 0;
    for node in (0..root).rev() {
        nodes[node] = nodes[nodes[node]] + 1;
    }
    nodes
}

/// Each symbol and its depth, in the order in which they leave a binary heap that is ordered by
/// weight, then height.
fn heap_depths(counts: &[u32], used: &[usize]) -> Vec<(usize, usize)> {
    #[derive(Clone, Copy)]
    struct Entry {
        /// The weight times 256, plus the height.
        key: u32,
        node: u16,
    }
    fn sink(heap: &mut [Entry], mut at: usize) {
        let entry = heap[at];
        while 2 * at + 1 < heap.len() {
            let (left, right) = (2 * at + 1, (2 * at + 2).min(heap.len() - 1));
            let child = left + usize::from(heap[right].key <= heap[left].key) * (right - left);
            if entry.key <= heap[child].key {
                break;
            }
            (heap[at], at) = (heap[child], child);
        }
        heap[at] = entry;
    }

    let leaves =
        used.iter().zip(0..).map(|(&symbol, node)| Entry { key: counts[symbol] << 8, node });
    let mut heap: Vec<_> = leaves.collect();
    (0..used.len() / 2).rev().for_each(|at| sink(&mut heap, at));
    let mut parents = vec![0; 2 * used.len() - 1];
    let mut order = Vec::with_capacity(parents.len());
    for parent in used.len()..parents.len() {
        let first = heap.swap_remove(0);
        sink(&mut heap, 0);
        let second = heap[0];
        for child in [first, second] {
            parents[usize::from(child.node)] = parent;
            order.push(usize::from(child.node));
        }
        let height = (first.key & 255).max(second.key & 255) + 1;
        let key = (first.key & !255) + (second.key & !255) + height;
        heap[0] = Entry { key, node: parent as u16 };
        sink(&mut heap, 0);
    }
    let depths = depths(parents);
    order.iter().filter_map(|&node| Some((*used.get(node)?, depths[node]))).collect()
}

/// The depths of the leaves, whose weights ascend, then of the inner nodes as they are made. On a
/// tie a leaf is merged first.
fn queue_depths(leaves: &[u32]) -> Vec<usize> {
    let (mut weights, mut parents) = (leaves.to_vec(), vec![0; 2 * leaves.len() - 1]);
    let (mut leaf, mut inner) = (0, leaves.len());
    for parent in leaves.len()..parents.len() {
        let mut weight = 0;
        for _ in 0..2 {
            let takes_leaf =
                leaf < leaves.len() && (inner == parent || weights[leaf] <= weights[inner]);
            let child = if takes_leaf { &mut leaf } else { &mut inner };
            weight += weights[*child];
            parents[*child] = parent;
            *child += 1;
        }
        weights.push(weight);
    }
    depths(parents)
}

/// Turns the deepest leaf above `limit` into two.
fn fork_deepest(per_length: &mut LengthCounts, limit: usize) {
    if let Some(len) = per_length[..limit].iter().rposition(|&count| count > 0) {
        per_length[len] -= 1;
        per_length[len + 1] += 2;
    }
}

/// Cuts leaves off at `limit`, then makes room for them.
fn shorten(depths: impl Iterator<Item = usize>, limit: usize) -> LengthCounts {
    let mut per_length = LengthCounts::default();
    depths.for_each(|depth| per_length[depth.min(limit)] += 1);
    let taken: usize = (1..=limit).map(|len| per_length[len] << (limit - len)).sum();
    for _ in 1 << limit..taken {
        fork_deepest(&mut per_length, limit);
        per_length[limit] -= 1;
    }
    per_length
}

/// Grows the tree from its root, moving up each inner node that would lie too deep.
fn grow(inner_depths: &[usize], limit: usize) -> LengthCounts {
    let mut per_length = LengthCounts::default();
    per_length[0] = 1;
    inner_depths
        .iter()
        .rev()
        .for_each(|&depth| fork_deepest(&mut per_length, limit.min(depth + 1)));
    per_length
}

/// The optimal limited code, for ascending weights. On a tie a package comes before a leaf.
fn package_merge(leaves: &[u32], limit: usize) -> LengthCounts {
    // Each level lists weights, and whether they are leaves.
    let mut levels: Vec<Vec<(u32, bool)>> = Vec::with_capacity(limit);
    for _ in 0..limit {
        let pairs = levels.last().map_or(&[][..], |below| below.as_chunks::<2>().0);
        let packages = pairs.iter().map(|[first, second]| (first.0 + second.0, false));
        let mut level: Vec<_> = packages.chain(leaves.iter().map(|&it| (it, true))).collect();
        level.sort();
        levels.push(level);
    }
    let (mut per_length, mut wanted) = (LengthCounts::default(), 2 * leaves.len() - 2);
    per_length[0] = leaves.len();
    for (len, level) in (1..).zip(levels.iter().rev()) {
        per_length[len] = level.iter().take(wanted).filter(|item| item.1).count();
        per_length[len - 1] -= per_length[len];
        wanted = 2 * (wanted - per_length[len]);
    }
    per_length
}
