//! A mode with its POSIX ACL, and how to narrow them when a part cannot be kept.
//!
//! Linux stores an ACL as a version and then entries of eight bytes: a tag, permission bits and an
//! id. Where there is one, the mode's group bits are its *mask*, which bounds the owning group and
//! every named entry.

const VERSION: [u8; 4] = 2u32.to_le_bytes();
/// The offsets in an entry of the low bytes of its tag and of its permission bits.
const TAG: usize = 0;
const BITS: usize = 2;

const NAMED_USER: u8 = 0x02;
const OWNING_GROUP: u8 = 0x04;
const NAMED_GROUP: u8 = 0x08;
const OTHER: u8 = 0x20;

pub(super) struct Rights {
    pub mode: u32,
    entries: Vec<[u8; 8]>,
}

impl Rights {
    /// An ACL that cannot be read may deny anybody, so it leaves only the owner's rights.
    pub fn new(mode: u32, acl: Option<&[u8]>) -> Self {
        match acl.map(|acl| acl.strip_prefix(&VERSION)) {
            None => Self { mode, entries: Vec::new() },
            Some(None) => Self { mode: mode & !0o77, entries: Vec::new() },
            Some(Some(entries)) => Self { mode, entries: entries.as_chunks().0.into() },
        }
    }

    pub fn acl(&self) -> Option<Vec<u8>> {
        (!self.entries.is_empty()).then(|| [&VERSION, self.entries.as_flattened()].concat())
    }

    /// Anybody may be in the new group, and the members of the old one become others.
    pub fn narrow_for_another_group(&mut self) {
        let common = self.mode & self.mask() & self.common_to(&[OWNING_GROUP, NAMED_GROUP]);
        for entry in self.entries.iter_mut().filter(|it| [OWNING_GROUP, OTHER].contains(&it[TAG])) {
            entry[BITS] = common as u8;
        }
        self.set(if self.entries.is_empty() { common } else { self.mask() }, common);
    }

    /// Those whom the ACL named become members of the group, or others.
    pub fn narrow_for_no_acl(&mut self) {
        let group = self.common_to(&[OWNING_GROUP, NAMED_USER]);
        self.set(group, self.mode & self.common_to(&[NAMED_USER, NAMED_GROUP]));
        self.entries.clear();
    }

    /// The rights that every entry with one of `tags` has in effect.
    fn common_to(&self, tags: &[u8]) -> u32 {
        let entries = self.entries.iter().filter(|entry| tags.contains(&entry[TAG]));
        entries.fold(0o7, |common, entry| common & self.mask() & u32::from(entry[BITS]))
    }

    fn mask(&self) -> u32 {
        self.mode >> 3 & 0o7
    }

    fn set(&mut self, group: u32, other: u32) {
        self.mode = self.mode & !0o77 | group << 3 | other;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rights(mode: u32, entries: &[(u8, u8)]) -> Rights {
        let entries = entries.iter().map(|&(tag, bits)| [tag, 0, bits, 0, 0, 0, 0, 0]);
        Rights { mode, entries: entries.collect() }
    }

    #[test]
    fn another_group_gets_only_what_everybody_had() {
        for (before, after) in [(0o640, 0o600), (0o775, 0o755), (0o604, 0o600)] {
            let mut rights = rights(before, &[]);
            rights.narrow_for_another_group();
            assert_eq!(rights.mode, after);
        }
        let mut named = rights(0o660, &[(NAMED_USER, 6), (OWNING_GROUP, 4)]);
        named.narrow_for_another_group();
        let expected = rights(0o660, &[(NAMED_USER, 6), (OWNING_GROUP, 0)]);
        assert_eq!((named.mode, named.acl()), (expected.mode, expected.acl()));
    }

    #[test]
    fn without_its_acl_the_mask_is_not_the_groups_and_a_denied_user_stays_denied() {
        for (named_user, after) in [(6, 0o644), (0, 0o600)] {
            let mut rights = rights(0o664, &[(NAMED_USER, named_user), (OWNING_GROUP, 4)]);
            rights.narrow_for_no_acl();
            assert_eq!((rights.mode, rights.acl()), (after, None));
        }
    }
}
