//! The choices that users spell out: formats, encodings and efforts.

/// A name that is not one of the choices.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("unknown {kind} {name:?}; the choices are {choices}")]
pub struct UnknownName {
    pub(crate) kind: &'static str,
    pub(crate) name: String,
    pub(crate) choices: String,
}

/// Defines an enum whose variants have names in flags, URLs and JSON.
macro_rules! named_enum {
    ($(#[$meta:meta])* $type:ident($kind:literal) {
        $($(#[$doc:meta])* $variant:ident = $name:literal,)+
    }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum $type {
            $($(#[$doc])* $variant,)+
        }

        impl $type {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// The name in flags, URLs and JSON.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::UnknownName;

            fn from_str(name: &str) -> Result<Self, Self::Err> {
                match name {
                    $($name => Ok(Self::$variant),)+
                    _ => Err($crate::UnknownName {
                        kind: $kind,
                        name: name.to_owned(),
                        choices: [$($name),+].join(", "),
                    }),
                }
            }
        }
    };
}
pub(crate) use named_enum;

named_enum! {
    /// A patch's wire format.
    #[non_exhaustive]
    Format("format") {
        /// Patchway's own: it opens nested archives and predicts what it can. The smallest.
        Native = "native",
        /// `BSDIFF40`, as Colin Percival's `bspatch` reads it.
        Bsdiff = "bsdiff",
        /// Android's bsdiff, with a choice of bzip2 or brotli for each stream.
        Bsdf2 = "bsdf2",
        /// archive-patcher's `GFbFv1_0`: bsdiff between archives with their changed entries inflated.
        FileByFile = "file-by-file",
        /// Puffin: bsdiff between files whose deflate blocks have their Huffman coding undone.
        Puffin = "puffin",
        /// Puffin with a Zucchini delta.
        PuffinZucchini = "puffin-zucchini",
        /// Zucchini 2.0, as today's Chromium reads it: for ELF, PE and DEX executables.
        Zucchini = "zucchini",
        /// Zucchini 1.0, as Android reads it.
        ZucchiniV1 = "zucchini-v1",
        /// update_engine's A/B payload for disk images, as Android reads it.
        Crau = "crau",
        /// The payload of Chromium OS's first updater, major version 1: it changes an image in place.
        CrauInPlace = "crau-in-place",
    }
}

named_enum! {
    /// The outer compression of a format that has none of its own.
    Encoding("encoding") {
        /// The patch as its format defines it.
        None = "none",
        /// The smallest.
        Xz = "xz",
        /// The quickest to undo.
        Zstd = "zstd",
    }
}

named_enum! {
    /// How much generation time to trade for a smaller patch.
    #[derive(Default)]
    Effort("effort") {
        /// For a client that is waiting.
        Fast = "fast",
        /// Nearly the smallest patch, in a fraction of the time.
        #[default]
        Default = "default",
        /// Size alone.
        Best = "best",
    }
}

impl Format {
    /// The format to use when nobody chose one.
    pub const DEFAULT: Self = Self::Native;

    /// The encoding to use when nobody chose one.
    pub const fn default_encoding(self) -> Encoding {
        match self {
            Self::FileByFile | Self::Zucchini | Self::ZucchiniV1 => Encoding::Xz,
            Self::Native
            | Self::Crau
            | Self::CrauInPlace
            | Self::Bsdiff
            | Self::Bsdf2
            | Self::Puffin
            | Self::PuffinZucchini => Encoding::None,
        }
    }

    /// Whether `encoding` may wrap this format: one that compresses itself takes only `none`.
    pub fn accepts(self, encoding: Encoding) -> bool {
        encoding == Encoding::None || self.default_encoding() != Encoding::None
    }

    /// Whether applying a patch to a wrong old file is sure to be noticed, barring a collision.
    pub const fn has_checksum(self) -> bool {
        !matches!(self, Self::Bsdiff | Self::Bsdf2 | Self::FileByFile | Self::Puffin)
    }

    /// Whether a patch can carry a signature.
    pub const fn can_be_signed(self) -> bool {
        matches!(self, Self::Crau | Self::CrauInPlace)
    }

    /// Whether the patch holds a bsdiff delta, which a [`BsdiffApplier`](crate::BsdiffApplier) can
    /// apply.
    pub const fn is_bsdiff_family(self) -> bool {
        matches!(self, Self::Bsdiff | Self::Bsdf2 | Self::FileByFile | Self::Puffin)
    }
}
