//! What a grammar says of a field, and where its value goes.

/// One kind of token. Tokens are predicted from those of the same field.
#[derive(Clone, Copy)]
pub struct Field {
    /// Below [`Field::COUNT`], and its own within a grammar.
    pub id: u16,
    pub role: Role,
    /// What else is known that bears on this value.
    pub context: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Number,
    /// An address in the program, which moves as the matches say.
    Address,
    /// An address by which the like place in the old table is found, if that has been lost. The old
    /// keys also say where the next one may be.
    Key,
    /// A key that starts a record, and so always says which old record this is.
    Start,
}

impl Field {
    pub const COUNT: usize = 1024;
    /// A byte that the grammar did not reach.
    pub const LEFTOVER: Self = Self::number(0);
    /// An address that is derived, and so is not coded.
    pub const LABEL: Self = Self::address(1);

    pub const fn number(id: u16) -> Self {
        Self { id, role: Role::Number, context: 0 }
    }

    pub const fn address(id: u16) -> Self {
        Self { role: Role::Address, ..Self::number(id) }
    }

    pub const fn key(id: u16) -> Self {
        Self { role: Role::Key, ..Self::number(id) }
    }

    pub const fn start(id: u16) -> Self {
        Self { role: Role::Start, ..Self::number(id) }
    }

    pub fn is_key(self) -> bool {
        matches!(self.role, Role::Key | Role::Start)
    }

    pub fn given(self, context: impl Into<u32>) -> Self {
        Self { context: context.into(), ..self }
    }
}

/// Takes a table's tokens. As with a `Coder`, a decoder ignores the values that it is given, and a
/// grammar goes on with those that come back.
pub trait Tokens {
    /// `value` is thought to lie a little past `base`, which is zero for a number.
    fn code(&mut self, field: Field, base: u32, value: u32) -> u32;

    /// Says that something starts at `address` to which later fields may point.
    fn label(&mut self, address: u32);

    /// Whether no more tokens can be taken.
    fn is_spent(&self) -> bool;

    /// How many bytes the tokens so far have been encoded in.
    fn written(&self) -> usize {
        0
    }
}
