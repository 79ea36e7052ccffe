//! What a delta says about an executable that lies in both files.
//!
//! The generator reads the headers and sends what matters, so an applier parses no ELF, PE or Mach-O.

use std::ops::Range;

use crate::coding::{Coder, Number};
use crate::error::{check_limit, ensure};
use crate::rereads::Rereads;
use crate::{Error, Result};

/// Bounds every list in a program.
const MAX_ITEMS: u64 = 256;
pub const MAX_READINGS: usize = 8;

/// A value in the old release and in the new.
pub type Both = (u32, u32);

/// One way in which bytes may hold an address.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Reading {
    /// Calls, jumps and RIP-relative operands.
    #[default]
    X86,
    /// Branches, literal loads, and `ADRP` with the instructions that finish its address.
    Arm64,
    /// Branches, and the literals that are added to the program counter.
    Arm32,
    /// Thumb-2's branches.
    Thumb,
    /// A distance of 31 bits from the field itself, as in unwind and jump tables.
    Relative,
    /// The entries of a PE relocation table.
    Relocations,
    /// Every index and offset of a DEX file.
    Dex,
    /// A distance of 32 bits from an anchor. With the right anchor, that is an absolute address.
    Anchored(Both),
}

impl Reading {
    /// In the order that numbers them.
    const ALL: [Self; 8] = [
        Self::X86,
        Self::Arm64,
        Self::Arm32,
        Self::Thumb,
        Self::Relative,
        Self::Relocations,
        Self::Dex,
        Self::Anchored((0, 0)),
    ];

    pub fn number(self) -> u32 {
        let same = |it: &Self| std::mem::discriminant(it) == std::mem::discriminant(&self);
        Self::ALL.iter().position(same).unwrap_or(0) as u32
    }
}

/// A stretch of the old program, and the readings that pay there.
#[derive(Debug, Clone, Default)]
pub struct Region {
    pub bytes: Range<u32>,
    /// Whether plain fields may start at any byte, rather than at addresses divisible by four.
    pub is_packed: bool,
    pub readings: Vec<Reading>,
}

/// One release of a program.
#[derive(Debug, Clone, Default)]
pub struct Image {
    /// Where it lies in its file.
    pub bytes: Range<usize>,
    /// Offsets in the image, ascending, each with the address from there on.
    pub segments: Vec<(u32, u32)>,
}

impl Image {
    /// The address of the file's byte `at`, which lies in the image, and where its segment ends.
    pub fn locate(&self, at: usize) -> (u32, usize) {
        let offset = (at - self.bytes.start) as u32;
        let (before, after) =
            self.segments.split_at(self.segments.partition_point(|it| it.0 <= offset));
        let (start, address) = before.last().copied().unwrap_or_default();
        let end = after.first().map_or(self.bytes.len(), |it| self.bytes.len().min(it.0 as usize));
        (address.wrapping_add(offset - start), self.bytes.start + end)
    }
}

#[derive(Debug, Clone, Default)]
pub struct Program {
    pub old: Image,
    pub new: Image,
    /// Old addresses lie below this.
    pub address_bound: u32,
    /// The addresses of sections that have no bytes, about which the matches say nothing.
    pub pins: Vec<Both>,
    /// In order and apart.
    pub regions: Vec<Region>,
}

impl Program {
    /// About what this description takes in memory.
    pub fn memory(&self) -> u64 {
        let pairs = self.old.segments.len() + self.new.segments.len() + self.pins.len();
        (256 + 8 * pairs + 160 * self.regions.len()) as u64
    }

    pub fn has(&self, reading: Reading) -> bool {
        self.regions.iter().any(|region| region.readings.contains(&reading))
    }
}

pub fn code_all(
    coder: &mut impl Coder,
    programs: &mut Vec<Program>,
    (old_len, new_len): (usize, usize),
    max_memory: u64,
) -> Result<()> {
    let mut model = Model { coder, numbers: Default::default() };
    let count = model.number(COUNT, programs.len() as u64);
    let (mut new_end, mut memory, mut rereads) = (0, 0, Rereads::new(old_len as u64));
    for index in 0..count as usize {
        programs.resize_with(programs.len().max(index + 1), Program::default);
        let program = &mut programs[index];
        model.image(&mut program.old, 0..old_len, &[])?;
        model.image(&mut program.new, new_end..new_len, &program.old.segments)?;
        new_end = program.new.bytes.end;
        rereads.count(program.old.bytes.len() as u64, program.new.bytes.start as u64)?;
        model.addresses(program)?;
        memory += program.memory();
        check_limit("the memory for programs", memory, max_memory)?;
    }
    Ok(())
}

const COUNT: usize = 0;
const LARGE: usize = 1;
const CHANGE: usize = 2;
const READING: usize = 3;

struct Model<'a, C> {
    coder: &'a mut C,
    numbers: [Number; 4],
}

impl<C: Coder> Model<'_, C> {
    fn number(&mut self, sort: usize, value: u64) -> u64 {
        self.numbers[sort].code(self.coder, value)
    }

    /// Codes `value` as its difference from `near`.
    fn near(&mut self, sort: usize, value: &mut u32, near: u32) {
        let difference =
            self.numbers[sort].code_signed(self.coder, (value.wrapping_sub(near) as i32).into());
        *value = near.wrapping_add(difference as u32);
    }

    fn both(&mut self, (old, new): &mut Both) {
        self.near(LARGE, old, 0);
        self.near(CHANGE, new, *old);
    }

    fn len<T: Default + Clone>(&mut self, list: &mut Vec<T>, most: u64) -> Result<()> {
        let len = self.number(COUNT, list.len() as u64);
        ensure!(len <= most && !self.coder.has_run_dry(), "a program's description is too long");
        list.resize(len as usize, T::default());
        Ok(())
    }

    /// A non-empty range inside `within`, and shorter than 2 GiB.
    fn range(&mut self, range: Range<usize>, within: Range<usize>) -> Result<Range<usize>> {
        let skip = self.number(LARGE, range.start.saturating_sub(within.start) as u64);
        let len = self.number(LARGE, range.len() as u64);
        ensure!(
            (1..1 << 31).contains(&len) && skip.saturating_add(len) <= within.len() as u64,
            "a program lies outside its file"
        );
        let start = within.start + skip as usize;
        Ok(start..start + len as usize)
    }

    fn image(
        &mut self,
        image: &mut Image,
        within: Range<usize>,
        like: &[(u32, u32)],
    ) -> Result<()> {
        image.bytes = self.range(image.bytes.clone(), within)?;
        self.len(&mut image.segments, MAX_ITEMS)?;
        for (index, (offset, address)) in image.segments.iter_mut().enumerate() {
            let (sort, (near, near_address)) =
                like.get(index).map_or((LARGE, (0, 0)), |it| (CHANGE, *it));
            self.near(sort, offset, near);
            self.near(CHANGE, address, offset.wrapping_add(near_address.wrapping_sub(near)));
        }
        ensure!(
            image.segments.is_sorted_by_key(|it| it.0),
            "a program's segments are out of order"
        );
        Ok(())
    }

    fn addresses(&mut self, program: &mut Program) -> Result<()> {
        self.near(CHANGE, &mut program.address_bound, program.old.bytes.len() as u32);
        self.len(&mut program.pins, MAX_ITEMS)?;
        program.pins.iter_mut().for_each(|pin| self.both(pin));

        self.len(&mut program.regions, MAX_ITEMS)?;
        let (mut end, mut anchors) = (0, Vec::new());
        for region in &mut program.regions {
            let Range { start, end: known_end } = region.bytes;
            let bytes =
                self.range(start as usize..known_end as usize, end..program.old.bytes.len())?;
            (region.bytes, end) = (bytes.start as u32..bytes.end as u32, bytes.end);
            region.is_packed = self.coder.code_bits(region.is_packed.into(), 1) == 1;
            self.len(&mut region.readings, MAX_READINGS as u64)?;
            for reading in &mut region.readings {
                *reading = self.reading(*reading, &mut anchors)?;
            }
        }
        Ok(())
    }

    /// An anchor is sent once, and then named by its place among the program's `anchors`.
    fn reading(&mut self, known: Reading, anchors: &mut Vec<Both>) -> Result<Reading> {
        let number = self.number(READING, known.number().into());
        let reading = usize::try_from(number).ok().and_then(|number| Reading::ALL.get(number));
        match reading.ok_or_else(|| Error::unsupported(format!("address reading {number}")))? {
            Reading::Anchored(_) => {
                let mut anchor =
                    if let Reading::Anchored(anchor) = known { anchor } else { (0, 0) };
                let place = anchors.iter().position(|it| *it == anchor).unwrap_or(anchors.len());
                match anchors.get(self.number(COUNT, place as u64) as usize) {
                    Some(earlier) => anchor = *earlier,
                    None => {
                        self.both(&mut anchor);
                        anchors.push(anchor);
                    }
                }
                Ok(Reading::Anchored(anchor))
            }
            &reading => Ok(reading),
        }
    }
}
