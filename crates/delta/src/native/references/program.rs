//! What a delta says about an executable that lies in both files.
//!
//! The generator reads the headers and sends what matters, so an applier parses no ELF, PE or
//! Mach-O.

use std::ops::Range;

use crate::coding::{Coder, Number};
use crate::error::{check_limit, ensure};
use crate::instruction_set::InstructionSet;
use crate::native::parameters::Frame;
use crate::rereads::Rereads;
use crate::revision::Revision;
use crate::{Error, Result};

/// Bounds every list in a program.
const MAX_ITEMS: u64 = 256;
pub const MAX_TYPES: usize = 8;

/// A value in the old release and in the new.
pub type OldAndNew = (u32, u32);

/// One way in which bytes may hold an address.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ReferenceType {
    /// Those of machine code.
    Instructions(InstructionSet),
    /// A distance of 31 bits from the reference itself, as in unwind and jump tables.
    #[default]
    Relative,
    /// The entries of a PE relocation table.
    Relocations,
    /// Every index and offset of a DEX file.
    Dex,
    /// A distance of 32 bits from an anchor. With the right anchor, that is an absolute address.
    Anchored(OldAndNew),
}

impl ReferenceType {
    /// Its number in a patch.
    pub fn number(self) -> u64 {
        match self {
            Self::Instructions(set) => set as u64,
            Self::Relative => 4,
            Self::Relocations => 5,
            Self::Dex => 6,
            Self::Anchored(_) => 7,
        }
    }

    /// Those that an applier of `revision` has.
    pub fn all(revision: Revision) -> impl Iterator<Item = Self> {
        let data = [Self::Relative, Self::Relocations, Self::Dex, Self::Anchored((0, 0))];
        let code = InstructionSet::ALL.iter().filter(move |set| set.since() <= revision);
        code.copied().map(Self::Instructions).chain(data)
    }

    pub fn instruction_set(self) -> Option<InstructionSet> {
        if let Self::Instructions(set) = self { Some(set) } else { None }
    }

    /// Whether it is of instructions that may start at any byte.
    #[cfg(feature = "generate")]
    pub fn is_unaligned_code(self) -> bool {
        self.instruction_set().is_some_and(|set| set.alignment() == 1)
    }
}

/// A range of the old program, and the reference types that pay there.
#[derive(Debug, Clone, Default)]
pub struct Region {
    pub bytes: Range<u32>,
    /// Whether plain references may start at any byte, rather than at addresses divisible by four.
    pub is_packed: bool,
    pub types: Vec<ReferenceType>,
}

/// One release of a program.
#[derive(Debug, Clone, Default)]
pub struct Image {
    /// Where it lies in its file.
    pub bytes: Range<usize>,
    /// Offsets in the image, ascending, each with the address from there on.
    pub mappings: Vec<(u32, u32)>,
}

impl Image {
    /// The address of the file's byte `at`, which lies in the image, and where its mapping ends.
    pub fn locate(&self, at: usize) -> (u32, usize) {
        let offset = (at - self.bytes.start) as u32;
        let (before, after) =
            self.mappings.split_at(self.mappings.partition_point(|it| it.0 <= offset));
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
    pub pins: Vec<OldAndNew>,
    /// In order and apart.
    pub regions: Vec<Region>,
}

impl Program {
    /// About what this description takes in memory.
    pub fn memory(&self) -> u64 {
        let pairs = self.old.mappings.len() + self.new.mappings.len() + self.pins.len();
        (256 + 8 * pairs + 160 * self.regions.len()) as u64
    }

    /// The reference types of all its regions.
    pub fn types(&self) -> impl Iterator<Item = ReferenceType> {
        self.regions.iter().flat_map(|region| region.types.iter().copied())
    }

    pub fn has(&self, reference_type: ReferenceType) -> bool {
        self.types().any(|it| it == reference_type)
    }
}

pub fn code_all(coder: &mut impl Coder, programs: &mut Vec<Program>, frame: Frame) -> Result<()> {
    let Frame { parameters, old_len, new_len, max_memory } = frame;
    let mut model =
        ProgramModel { coder, revision: parameters.revision, numbers: Default::default() };
    let count = model.number(COUNT, programs.len() as u64);
    let (mut new_end, mut memory, mut rereads) = (0, 0, Rereads::new(old_len as u64));
    for index in 0..count as usize {
        programs.resize_with(programs.len().max(index + 1), Program::default);
        let program = &mut programs[index];
        model.image(&mut program.old, 0..old_len, &[])?;
        model.image(&mut program.new, new_end..new_len, &program.old.mappings)?;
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
const TYPE: usize = 3;

struct ProgramModel<'a, C> {
    coder: &'a mut C,
    revision: Revision,
    numbers: [Number; 4],
}

impl<C: Coder> ProgramModel<'_, C> {
    fn number(&mut self, model: usize, value: u64) -> u64 {
        self.numbers[model].code(self.coder, value)
    }

    /// Codes `value` as its difference from `near`.
    fn near(&mut self, model: usize, value: &mut u32, near: u32) {
        let difference =
            self.numbers[model].code_signed(self.coder, (value.wrapping_sub(near) as i32).into());
        *value = near.wrapping_add(difference as u32);
    }

    fn old_and_new(&mut self, (old, new): &mut OldAndNew) {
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
        self.len(&mut image.mappings, MAX_ITEMS)?;
        for (index, (offset, address)) in image.mappings.iter_mut().enumerate() {
            let (model, (near, near_address)) =
                like.get(index).map_or((LARGE, (0, 0)), |it| (CHANGE, *it));
            self.near(model, offset, near);
            self.near(CHANGE, address, offset.wrapping_add(near_address.wrapping_sub(near)));
        }
        ensure!(
            image.mappings.is_sorted_by_key(|it| it.0),
            "a program's mappings are out of order"
        );
        Ok(())
    }

    fn addresses(&mut self, program: &mut Program) -> Result<()> {
        self.near(CHANGE, &mut program.address_bound, program.old.bytes.len() as u32);
        self.len(&mut program.pins, MAX_ITEMS)?;
        program.pins.iter_mut().for_each(|pin| self.old_and_new(pin));

        self.len(&mut program.regions, MAX_ITEMS)?;
        let (mut end, mut anchors) = (0, Vec::new());
        for region in &mut program.regions {
            let Range { start, end: known_end } = region.bytes;
            let bytes =
                self.range(start as usize..known_end as usize, end..program.old.bytes.len())?;
            (region.bytes, end) = (bytes.start as u32..bytes.end as u32, bytes.end);
            region.is_packed = self.coder.code_bits(region.is_packed.into(), 1) == 1;
            self.len(&mut region.types, MAX_TYPES as u64)?;
            for reference_type in &mut region.types {
                *reference_type = self.reference_type(*reference_type, &mut anchors)?;
            }
        }
        Ok(())
    }

    /// An anchor is sent once, and then named by its place among the program's `anchors`.
    fn reference_type(
        &mut self,
        known: ReferenceType,
        anchors: &mut Vec<OldAndNew>,
    ) -> Result<ReferenceType> {
        let number = self.number(TYPE, known.number());
        let found = ReferenceType::all(self.revision).find(|it| it.number() == number);
        match found.ok_or_else(|| Error::unsupported(format!("reference type {number}")))? {
            ReferenceType::Anchored(_) => {
                let mut anchor =
                    if let ReferenceType::Anchored(anchor) = known { anchor } else { (0, 0) };
                let place = anchors.iter().position(|it| *it == anchor).unwrap_or(anchors.len());
                match anchors.get(self.number(COUNT, place as u64) as usize) {
                    Some(earlier) => anchor = *earlier,
                    None => {
                        self.old_and_new(&mut anchor);
                        anchors.push(anchor);
                    }
                }
                Ok(ReferenceType::Anchored(anchor))
            }
            other => Ok(other),
        }
    }
}
