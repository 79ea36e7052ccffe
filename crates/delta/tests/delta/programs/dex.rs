//! DEX files that hold every type of reference their version allows.
//!
//! The structure is a real file's, but the code means nothing and the checksums are zero. Each item
//! is made from a key that it keeps in both releases, so only its indices and offsets differ.

use super::Release;

pub fn releases() -> Vec<Release> {
    [("dex-35", 35), ("dex-37", 37), ("dex-38", 38), ("dex-39", 39)]
        .map(|(name, version)| (name, *b"DEX ", build(version, false), build(version, true)))
        .into()
}

/// A number that looks random and depends only on its two arguments.
pub fn mix(key: usize, salt: usize) -> usize {
    let stir = |x: u64| (x ^ (x >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (stir(stir(stir(key as u64 + 1) ^ salt as u64)) >> 33) as usize
}

/// One of the file's arrays: its code in the map, its record's size, and its length when old.
#[derive(Clone, Copy)]
struct Table(usize, usize, usize);

const STRINGS: Table = Table(1, 4, 600);
const TYPES: Table = Table(2, 4, 120);
const PROTOS: Table = Table(3, 12, 90);
const FIELDS: Table = Table(4, 8, 150);
const METHODS: Table = Table(5, 8, 240);
const CLASSES: Table = Table(6, 32, 40);
const CALL_SITES: Table = Table(7, 4, 12);
const HANDLES: Table = Table(8, 8, 18);
const TABLES: [Table; 8] = [STRINGS, TYPES, PROTOS, FIELDS, METHODS, CLASSES, CALL_SITES, HANDLES];

/// The new release adds an item before every run of this many.
const SPACING: usize = 50;
const HEADER_SIZE: usize = 0x70;

struct Builder {
    version: usize,
    new: bool,
    out: Vec<u8>,
    /// Each section's code, length and offset.
    map: Vec<[usize; 3]>,
}

impl Builder {
    fn keys(&self, Table(code, _, count): Table) -> Vec<usize> {
        let added = |index| (self.new && index % SPACING == 0).then_some(count + index);
        let indices = (0..count).flat_map(|index| added(index).into_iter().chain([index]));
        indices.map(|index| mix(index, code + 100 * self.version)).collect()
    }

    /// This release's index of an item that both have.
    fn index(&self, Table(_, _, count): Table, choice: usize) -> usize {
        let old = choice % count;
        if self.new { old + old / SPACING + 1 } else { old }
    }

    fn put(&mut self, width: usize, values: &[usize]) {
        self.out
            .extend(values.iter().flat_map(|value| value.to_le_bytes().into_iter().take(width)));
    }

    fn align(&mut self, alignment: usize) {
        self.out.resize(self.out.len().next_multiple_of(alignment), 0);
    }

    /// Writes a section with an item for each key of `table`.
    fn section(&mut self, code: usize, table: Table, item: impl Fn(&mut Self, usize)) -> Section {
        // Class data, strings, annotations and arrays of values are packed.
        let alignment = if matches!(code, 0x2000 | 0x2002..=0x2005) { 1 } else { 4 };
        let mut items = Vec::new();
        for key in self.keys(table) {
            self.align(alignment);
            items.push((key, self.out.len()));
            item(self, key);
        }
        self.map.push([code, items.len(), items[0].1]);
        let shared = (0..table.2).map(|choice| items[self.index(table, choice)].1).collect();
        Section { items, shared }
    }

    fn table(&mut self, table: Table, record: impl Fn(&mut Self, usize)) {
        self.section(table.0, table, record);
    }

    /// A count and one to three entries.
    fn list(&mut self, key: usize, width: usize, entry: impl Fn(&Self, usize) -> usize) {
        let entries: Vec<_> = (0..=key % 3).map(|at| entry(self, mix(key, at))).collect();
        self.put(4, &[entries.len()]);
        self.put(width, &entries);
    }

    fn letters(&mut self, key: usize) {
        let length = 4 + key % 20;
        self.out.push(length as u8);
        self.out.extend((0..length).map(|at| b"etaoinshrdlucmfw"[mix(key, at) % 16]));
        self.out.push(0);
    }

    fn instruction(&self, choice: usize) -> Vec<usize> {
        let (register, pick) = (mix(choice, 0) % 8 * 0x100, mix(choice, 1));
        let index = |table| self.index(table, pick);
        let sorts = match self.version {
            ..=37 => 14,
            38 => 16,
            _ => 18,
        };
        match choice % sorts {
            0 => vec![0x1a | register, index(STRINGS)],
            1 => vec![0x1b | register, index(STRINGS), 0],
            2 => vec![0x22 | register, index(TYPES)],
            3 | 4 => vec![0x54 | register, index(FIELDS)],
            5..=7 => vec![0x106e, index(METHODS), register >> 8],
            // Each branch skips the move that follows it.
            8 => vec![0x0228, 0x01 | register],
            9 => vec![0x38 | register, 3, 0x01 | register],
            10 => vec![0x2a, 4, 0, 0x01 | register],
            11 => vec![0x13 | register, pick % 1000],
            12 | 13 => vec![0x0c | register],
            14 => vec![0x10fa, index(METHODS), register >> 8, index(PROTOS)],
            15 => vec![0x10fc, index(CALL_SITES), register >> 8],
            16 => vec![0xfe | register, index(HANDLES)],
            _ => vec![0xff | register, index(PROTOS)],
        }
    }

    fn code_item(&mut self, key: usize) {
        // A few methods grow in the new release.
        let count = 4 + key % 20 + usize::from(self.new && key.is_multiple_of(23));
        let mut units: Vec<_> = (0..count).flat_map(|at| self.instruction(mix(key, at))).collect();
        units.push(0x0e);
        if key.is_multiple_of(7) {
            // fill-array-data, with a payload that would pass for a const-string.
            units.resize(units.len() | 1, 0);
            units.splice(0..0, [0x26, units.len() + 3, 0]);
            units.extend([0x0300, 2, 2, 0, 0x1a, 1]);
        }
        let tries = usize::from(key.is_multiple_of(5));
        self.put(2, &[8, 1, 1, tries]);
        self.put(4, &[0, units.len()]);
        self.put(2, &units);
        if tries > 0 {
            self.align(4);
            self.put(2, &[0, 0, 1, 1]);
            // Two handlers: one catch with a catch-all, and one without.
            self.put(1, &[2, 0x7f, self.index(TYPES, key), 0, 0, 1, 0x81, 0, 0]);
        }
    }
}

struct Section {
    /// Each item's key and offset.
    items: Vec<(usize, usize)>,
    /// The offsets of the items that both releases have.
    shared: Vec<usize>,
}

impl Section {
    fn of(&self, key: usize) -> usize {
        self.items.iter().find(|item| item.0 == key).unwrap().1
    }

    fn any(&self, choice: usize) -> usize {
        self.shared[choice % self.shared.len()]
    }

    /// Like `any`, but now and then the offset that stands for none.
    fn optional(&self, choice: usize) -> usize {
        if mix(choice, 0).is_multiple_of(4) { 0 } else { self.any(choice) }
    }
}

fn build(version: usize, new: bool) -> Vec<u8> {
    let mut b = Builder { version, new, out: Vec::new(), map: vec![[0, 1, 0]] };
    let tables = &TABLES[..if version < 38 { 6 } else { 8 }];
    let table_bytes: usize = tables.iter().map(|&table| b.keys(table).len() * table.1).sum();
    let data_at = HEADER_SIZE + table_bytes;

    // The data comes last in the file, but the tables need its offsets.
    b.out.resize(data_at, 0);
    b.section(0x2001, METHODS, Builder::code_item);
    let lists = b.section(0x1001, PROTOS, |b, key| b.list(key, 2, |b, c| b.index(TYPES, c)));
    let strings = b.section(0x2002, STRINGS, Builder::letters);
    let notes = b.section(0x2004, CLASSES, |b, key| b.put(1, &[1, b.index(TYPES, key), 0]));
    let values = b.section(0x2005, CLASSES, |b, key| b.put(1, &[1, 4, key % 256]));
    let members = b.section(0x2000, CLASSES, |b, key| b.put(1, &[1, 0, 0, 0, key % 128, 9]));
    let sets = b.section(0x1003, CLASSES, |b, key| b.list(key, 4, |_, c| notes.any(c)));
    let set_lists = b.section(0x1002, CLASSES, |b, key| b.list(key, 4, |_, c| sets.optional(c)));
    let directories = b.section(0x2006, CLASSES, |b, key| {
        let runs = [(FIELDS, &sets), (METHODS, &sets), (METHODS, &set_lists)];
        let counts = [1, 2, 3].map(|salt| mix(key, salt) % 3);
        b.put(4, &[sets.optional(key)]);
        b.put(4, &counts);
        for ((table, targets), count) in runs.into_iter().zip(counts) {
            for choice in (0..count).map(|at| mix(key + at, table.0)) {
                b.put(4, &[b.index(table, choice), targets.any(choice)]);
            }
        }
    });
    b.align(4);
    let data = b.out.split_off(data_at);

    b.out.truncate(HEADER_SIZE);
    b.table(STRINGS, |b, key| b.put(4, &[strings.of(key)]));
    b.table(TYPES, |b, key| b.put(4, &[b.index(STRINGS, key)]));
    b.table(PROTOS, |b, key| {
        b.put(4, &[b.index(STRINGS, key), b.index(TYPES, mix(key, 1)), lists.optional(key)]);
    });
    for (table, signatures) in [(FIELDS, TYPES), (METHODS, PROTOS)] {
        b.table(table, |b, key| {
            b.put(2, &[b.index(TYPES, mix(key, 1)), b.index(signatures, mix(key, 2))]);
            b.put(4, &[b.index(STRINGS, key)]);
        });
    }
    b.table(CLASSES, |b, key| {
        let source = if key.is_multiple_of(4) { usize::MAX } else { b.index(STRINGS, key) };
        b.put(4, &[b.index(TYPES, key), 1, b.index(TYPES, mix(key, 1)), lists.optional(key)]);
        b.put(4, &[source, directories.of(key), members.of(key), values.optional(key)]);
    });
    if version >= 38 {
        b.table(CALL_SITES, |b, key| b.put(4, &[values.any(key)]));
        b.table(HANDLES, |b, key| {
            let kind = mix(key, 1) % 9;
            b.put(2, &[kind, 0, b.index(if kind < 4 { FIELDS } else { METHODS }, key), 0]);
        });
    }
    b.out.extend(data);
    finish(b, data_at)
}

/// Adds the map and fills in the header.
fn finish(mut b: Builder, data_at: usize) -> Vec<u8> {
    let map_at = b.out.len();
    let mut map = std::mem::take(&mut b.map);
    map.push([0x1000, 1, map_at]);
    map.sort_by_key(|section| section[2]);
    b.put(4, &[map.len()]);
    b.put(4, map.as_flattened());

    let (size, body) = (b.out.len(), b.out.split_off(HEADER_SIZE));
    b.out = format!("dex\n{:03}\0", b.version).into_bytes();
    b.out.resize(0x20, 0);
    b.put(4, &[size, HEADER_SIZE, 0x1234_5678, 0, 0, map_at]);
    map[1..=6].iter().for_each(|table| b.put(4, &table[1..]));
    b.put(4, &[size - data_at, data_at]);
    [b.out, body].concat()
}
