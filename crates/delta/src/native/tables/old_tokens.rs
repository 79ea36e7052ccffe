//! The tokens of the old tables, and the two ways to find a place among them.

use crate::coding::hash;
use crate::program_table::{Field, Role, Tokens};

/// More slots find a like passage more often in large tables, and take memory.
const MAX_SLOT_BITS: u32 = 20;
/// A longer distance between addresses says too little of what follows.
const MAX_TELLING_DISTANCE: u32 = 64;

#[derive(Clone, Copy)]
pub struct Token {
    pub field: u16,
    pub value: u32,
    /// The value less its base.
    pub distance: u32,
}

/// The last four tokens, each as a hash, the latest first.
#[derive(Clone, Copy, Default)]
pub struct History(pub [u32; 4]);

impl History {
    #[inline]
    pub fn push(&mut self, field: Field, distance: u32) {
        let distance =
            if field.role == Role::Number { distance } else { distance.min(MAX_TELLING_DISTANCE) };
        let [first, second, third, _] = self.0;
        self.0 = [hash(field.id.into(), distance), first, second, third];
    }

    /// The hash of the last `order` of them.
    #[inline]
    pub fn hash(&self, order: usize) -> u32 {
        self.0[..order].iter().fold(0, |seed, &token| hash(seed, token))
    }
}

pub struct OldTokens {
    pub tokens: Vec<Token>,
    /// For each field, its keys: each value with the place of its token, in order.
    keys: Vec<Vec<(u32, u32)>>,
    /// The place after the last run of tokens that had each hash.
    places: Vec<u32>,
    slot_shift: u32,
    history: History,
    most: usize,
}

impl OldTokens {
    /// The most that `count` tokens take, if each is a key.
    pub fn memory(count: usize) -> u64 {
        (size_of::<Token>() + size_of::<(u32, u32)>()) as u64 * count as u64
            + (4 << Self::slot_bits(count))
    }

    fn slot_bits(count: usize) -> u32 {
        count.clamp(1 << 8, 1 << MAX_SLOT_BITS).ilog2()
    }

    /// Takes the first `most` tokens that `walk` gives.
    pub fn list(most: usize, walk: impl FnOnce(&mut Self)) -> Self {
        let bits = Self::slot_bits(most);
        let mut old = Self {
            tokens: Vec::with_capacity(most),
            keys: vec![Vec::new(); Field::COUNT],
            places: vec![0; 1 << bits],
            slot_shift: 32 - bits,
            history: History::default(),
            most,
        };
        walk(&mut old);
        old.keys.iter_mut().for_each(|keys| keys.sort_unstable());
        old
    }

    /// A place that probably follows the tokens of `history`.
    #[inline]
    pub fn after(&self, history: &History) -> usize {
        self.places[(history.hash(4) >> self.slot_shift) as usize] as usize
    }

    /// The least key of `field` from `address` on.
    pub fn key_from(&self, field: Field, address: u32) -> Option<u32> {
        let keys = &self.keys[usize::from(field.id)];
        keys.get(keys.partition_point(|key| key.0 < address)).map(|key| key.0)
    }

    /// The place of the key of `field` that is `address`, as close to `near` as there is one.
    pub fn place_of(&self, field: Field, address: u32, near: usize) -> Option<usize> {
        let keys = &self.keys[usize::from(field.id)];
        let next = keys.partition_point(|&key| key < (address, near as u32));
        let around = keys[next.saturating_sub(1)..].iter().take(2).filter(|key| key.0 == address);
        around.map(|key| key.1 as usize).min_by_key(|place| place.abs_diff(near))
    }
}

impl Tokens for OldTokens {
    fn code(&mut self, field: Field, base: u32, value: u32) -> u32 {
        if !self.is_spent() {
            if field.is_key() {
                self.keys[usize::from(field.id)].push((value, self.tokens.len() as u32));
            }
            let distance = value.wrapping_sub(base);
            self.tokens.push(Token { field: field.id, value, distance });
            self.history.push(field, distance);
            self.places[(self.history.hash(4) >> self.slot_shift) as usize] =
                self.tokens.len() as u32;
        }
        value
    }

    fn label(&mut self, address: u32) {
        if !self.is_spent() {
            self.tokens.push(Token { field: Field::LABEL.id, value: address, distance: 0 });
        }
    }

    fn is_spent(&self) -> bool {
        self.tokens.len() == self.most
    }
}
