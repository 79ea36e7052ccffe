//! Zucchini's 42 types of DEX reference: where each is found, and what it points at.

use super::bytecode::Operand;
use super::layout::Record;
use crate::executable::ReferenceType;

/// What references point at, in the order that numbers the pools.
#[derive(Clone, Copy)]
pub enum Pool {
    Strings,
    Types,
    Protos,
    Fields,
    Methods,
    CallSiteIds,
    MethodHandles,
    TypeLists,
    AnnotationSetRefLists,
    AnnotationSets,
    ClassData,
    Code,
    StringData,
    Annotations,
    StaticValues,
    Directories,
    CallSites,
}

/// How a body names its target.
pub enum Encoding {
    /// By its index in a table.
    Index(Record),
    /// By its offset in the file.
    Offset,
    /// By its distance from the instruction.
    Branch,
}

impl Pool {
    pub fn encoding(self) -> Encoding {
        match self {
            Self::Strings => Encoding::Index(Record::StringId),
            Self::Types => Encoding::Index(Record::TypeId),
            Self::Protos => Encoding::Index(Record::ProtoId),
            Self::Fields => Encoding::Index(Record::FieldId),
            Self::Methods => Encoding::Index(Record::MethodId),
            Self::CallSiteIds => Encoding::Index(Record::CallSiteId),
            Self::MethodHandles => Encoding::Index(Record::MethodHandle),
            Self::Code => Encoding::Branch,
            _ => Encoding::Offset,
        }
    }
}

/// Where the bodies of a type lie.
#[derive(Clone, Copy)]
pub enum Site {
    /// This many bytes into each record of a sort.
    Record(Record, u32),
    Code(Operand),
}

#[derive(Clone, Copy)]
pub struct Type {
    pub site: Site,
    pub width: u8,
    pub pool: Pool,
}

const fn field(record: Record, at: u32, width: u8, pool: Pool) -> Type {
    Type { site: Site::Record(record, at), width, pool }
}

const fn code(operand: Operand, width: u8, pool: Pool) -> Type {
    Type { site: Site::Code(operand), width, pool }
}

/// In the order that numbers them. The comments give the fields' names in the DEX specification.
pub const TYPES: [Type; 42] = [
    field(Record::TypeId, 0, 4, Pool::Strings), // descriptor_idx
    field(Record::ProtoId, 0, 4, Pool::Strings), // shorty_idx
    field(Record::FieldId, 4, 4, Pool::Strings), // name_idx
    field(Record::MethodId, 4, 4, Pool::Strings), // name_idx
    field(Record::ClassDef, 16, 4, Pool::Strings), // source_file_idx
    code(Operand::String, 2, Pool::Strings),
    code(Operand::String32, 4, Pool::Strings),
    field(Record::ProtoId, 4, 4, Pool::Types), // return_type_idx
    field(Record::FieldId, 0, 2, Pool::Types), // class_idx
    field(Record::FieldId, 2, 2, Pool::Types), // type_idx
    field(Record::MethodId, 0, 2, Pool::Types), // class_idx
    field(Record::ClassDef, 0, 4, Pool::Types), // class_idx
    field(Record::ClassDef, 8, 4, Pool::Types), // superclass_idx
    field(Record::TypeListEntry, 0, 2, Pool::Types),
    code(Operand::Type, 2, Pool::Types),
    code(Operand::Proto, 2, Pool::Protos),
    field(Record::MethodId, 2, 2, Pool::Protos), // proto_idx
    code(Operand::Field, 2, Pool::Fields),
    field(Record::MethodHandle, 4, 2, Pool::Fields), // field_or_method_id
    field(Record::FieldAnnotation, 0, 4, Pool::Fields),
    code(Operand::Method, 2, Pool::Methods),
    field(Record::MethodHandle, 4, 2, Pool::Methods), // field_or_method_id
    field(Record::MethodAnnotation, 0, 4, Pool::Methods),
    field(Record::ParameterAnnotation, 0, 4, Pool::Methods),
    code(Operand::CallSite, 2, Pool::CallSiteIds),
    code(Operand::MethodHandle, 2, Pool::MethodHandles),
    field(Record::ProtoId, 8, 4, Pool::TypeLists), // parameters_off
    field(Record::ClassDef, 12, 4, Pool::TypeLists), // interfaces_off
    field(Record::ParameterAnnotation, 4, 4, Pool::AnnotationSetRefLists),
    field(Record::AnnotationSetRef, 0, 4, Pool::AnnotationSets),
    field(Record::Directory, 0, 4, Pool::AnnotationSets), // class_annotations_off
    field(Record::FieldAnnotation, 4, 4, Pool::AnnotationSets),
    field(Record::MethodAnnotation, 4, 4, Pool::AnnotationSets),
    field(Record::ClassDef, 24, 4, Pool::ClassData),
    code(Operand::Branch8, 1, Pool::Code),
    code(Operand::Branch16, 2, Pool::Code),
    code(Operand::Branch32, 4, Pool::Code),
    field(Record::StringId, 0, 4, Pool::StringData),
    field(Record::AnnotationSetEntry, 0, 4, Pool::Annotations),
    field(Record::ClassDef, 28, 4, Pool::StaticValues),
    field(Record::ClassDef, 20, 4, Pool::Directories), // annotations_off
    field(Record::CallSiteId, 0, 4, Pool::CallSites),
];

/// The table as the rest of the crate sees it.
pub static REFERENCE_TYPES: [ReferenceType; TYPES.len()] = {
    let mut types = [ReferenceType { width: 0, pool: 0 }; TYPES.len()];
    let mut index = 0;
    while index < TYPES.len() {
        types[index] = ReferenceType { width: TYPES[index].width, pool: TYPES[index].pool as u8 };
        index += 1;
    }
    types
};

/// The number of the type that each operand belongs to.
pub const TYPE_OF_OPERAND: [usize; Operand::COUNT] = {
    let mut numbers = [0; Operand::COUNT];
    let mut index = 0;
    while index < TYPES.len() {
        if let Site::Code(operand) = TYPES[index].site {
            numbers[operand as usize] = index;
        }
        index += 1;
    }
    numbers
};
