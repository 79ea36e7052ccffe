//! How executables start.

/// The file formats of executables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Magic {
    Elf,
    Pe,
    Dex,
    MachO,
    /// Mach-O for several architectures. A Java class starts alike.
    Universal,
}

/// The search for records asks this too, so a further one needs a revision.
pub const MAGICS: [(&[u8], Magic); 6] = [
    (b"\x7fELF", Magic::Elf),
    (b"MZ", Magic::Pe),
    (b"dex\n", Magic::Dex),
    (b"\xcf\xfa\xed\xfe", Magic::MachO),
    (b"\xce\xfa\xed\xfe", Magic::MachO),
    (b"\xca\xfe\xba\xbe", Magic::Universal),
];

impl Magic {
    /// The one that `bytes` start with.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        MAGICS.iter().find(|(magic, _)| bytes.starts_with(magic)).map(|&(_, format)| format)
    }
}
