//! Zucchini's 42 types of DEX reference: where each is found, and what it points at.

use super::bytecode::Operand;
use super::layout::Structure;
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
    Index(Structure),
    /// By its offset in the file.
    Offset,
    /// By its distance from the instruction.
    Branch,
}

impl Pool {
    pub fn encoding(self) -> Encoding {
        match self {
            Self::Strings => Encoding::Index(Structure::StringId),
            Self::Types => Encoding::Index(Structure::TypeId),
            Self::Protos => Encoding::Index(Structure::ProtoId),
            Self::Fields => Encoding::Index(Structure::FieldId),
            Self::Methods => Encoding::Index(Structure::MethodId),
            Self::CallSiteIds => Encoding::Index(Structure::CallSiteId),
            Self::MethodHandles => Encoding::Index(Structure::MethodHandle),
            Self::Code => Encoding::Branch,
            _ => Encoding::Offset,
        }
    }
}

/// Where the bodies of a type lie.
#[derive(Clone, Copy)]
pub enum Site {
    /// This many bytes into each structure of a sort.
    Structure(Structure, u32),
    Code(Operand),
}

#[derive(Clone, Copy)]
pub struct Type {
    pub site: Site,
    pub width: u8,
    pub pool: Pool,
}

const fn field(structure: Structure, at: u32, width: u8, pool: Pool) -> Type {
    Type { site: Site::Structure(structure, at), width, pool }
}

const fn code(operand: Operand, width: u8, pool: Pool) -> Type {
    Type { site: Site::Code(operand), width, pool }
}

/// In the order that numbers them. The comments give the fields' names in the DEX specification.
pub const TYPES: [Type; 42] = [
    field(Structure::TypeId, 0, 4, Pool::Strings), // descriptor_idx
    field(Structure::ProtoId, 0, 4, Pool::Strings), // shorty_idx
    field(Structure::FieldId, 4, 4, Pool::Strings), // name_idx
    field(Structure::MethodId, 4, 4, Pool::Strings), // name_idx
    field(Structure::ClassDef, 16, 4, Pool::Strings), // source_file_idx
    code(Operand::String, 2, Pool::Strings),
    code(Operand::String32, 4, Pool::Strings),
    field(Structure::ProtoId, 4, 4, Pool::Types), // return_type_idx
    field(Structure::FieldId, 0, 2, Pool::Types), // class_idx
    field(Structure::FieldId, 2, 2, Pool::Types), // type_idx
    field(Structure::MethodId, 0, 2, Pool::Types), // class_idx
    field(Structure::ClassDef, 0, 4, Pool::Types), // class_idx
    field(Structure::ClassDef, 8, 4, Pool::Types), // superclass_idx
    field(Structure::TypeListEntry, 0, 2, Pool::Types),
    code(Operand::Type, 2, Pool::Types),
    code(Operand::Proto, 2, Pool::Protos),
    field(Structure::MethodId, 2, 2, Pool::Protos), // proto_idx
    code(Operand::Field, 2, Pool::Fields),
    field(Structure::MethodHandle, 4, 2, Pool::Fields), // field_or_method_id
    field(Structure::FieldAnnotation, 0, 4, Pool::Fields),
    code(Operand::Method, 2, Pool::Methods),
    field(Structure::MethodHandle, 4, 2, Pool::Methods), // field_or_method_id
    field(Structure::MethodAnnotation, 0, 4, Pool::Methods),
    field(Structure::ParameterAnnotation, 0, 4, Pool::Methods),
    code(Operand::CallSite, 2, Pool::CallSiteIds),
    code(Operand::MethodHandle, 2, Pool::MethodHandles),
    field(Structure::ProtoId, 8, 4, Pool::TypeLists), // parameters_off
    field(Structure::ClassDef, 12, 4, Pool::TypeLists), // interfaces_off
    field(Structure::ParameterAnnotation, 4, 4, Pool::AnnotationSetRefLists),
    field(Structure::AnnotationSetRef, 0, 4, Pool::AnnotationSets),
    field(Structure::Directory, 0, 4, Pool::AnnotationSets), // class_annotations_off
    field(Structure::FieldAnnotation, 4, 4, Pool::AnnotationSets),
    field(Structure::MethodAnnotation, 4, 4, Pool::AnnotationSets),
    field(Structure::ClassDef, 24, 4, Pool::ClassData),
    code(Operand::Branch8, 1, Pool::Code),
    code(Operand::Branch16, 2, Pool::Code),
    code(Operand::Branch32, 4, Pool::Code),
    field(Structure::StringId, 0, 4, Pool::StringData),
    field(Structure::AnnotationSetEntry, 0, 4, Pool::Annotations),
    field(Structure::ClassDef, 28, 4, Pool::StaticValues),
    field(Structure::ClassDef, 20, 4, Pool::Directories), // annotations_off
    field(Structure::CallSiteId, 0, 4, Pool::CallSites),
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
