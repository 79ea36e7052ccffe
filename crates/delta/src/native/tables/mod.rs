//! Program tables that are coded by their grammars, in place of corrections and literals.
//!
//! The old tables are walked for their [`old_tokens`]. The [`predictor`] then codes each token of
//! the new ones from those, and from how the matches say that addresses have moved.

#[cfg(feature = "generate")]
pub mod choose;
mod description;
#[cfg(feature = "generate")]
pub mod find;
mod model;
mod moves;
mod old_tokens;
mod output;
mod predictor;
#[cfg(all(test, feature = "generate"))]
mod tests;

pub use self::description::{TableSet, parse_all};
pub use self::moves::Moves;
use self::old_tokens::OldTokens;
pub use self::output::Tables;
use self::predictor::Predictor;
use super::references::program::{Image, Program};
use crate::buffers::pieces::Pieces;
use crate::coding::{Coder, Decoder, Number};
use crate::program_table::{Table, Tokens, Usage, Walked, Walker};
use crate::revision::Revision;
use crate::{Result, error::ensure};

pub const SINCE: Revision = Revision::Two;
/// The two sides of a pair, as indices.
pub const OLD: usize = 0;
pub const NEW: usize = 1;

impl TableSet<'_> {
    /// Walks the old tables (`OLD`) or the new ones (`NEW`), each of which has these `sources`.
    fn walk(
        &self,
        side: usize,
        image: &Image,
        sources: &[&[u8]],
        tokens: &mut dyn Tokens,
    ) -> Vec<Walked> {
        let parts = self.grammar().parts.iter().zip(&self.places).zip(sources);
        let tables = parts.map(|((part, place), source)| {
            let place = &place[side];
            let start = if place.is_empty() { 0 } else { image.locate(place.start).0 };
            let addresses = start..start.saturating_add(place.len() as u32);
            if part.usage == Usage::Origin {
                Table::origin(addresses)
            } else {
                Table::new(addresses, source)
            }
        });
        Walker::run(self.grammar().walk, tables.collect(), self.targets[side], tokens)
    }

    fn old_tokens(&self, old: &Pieces, program: &Program) -> OldTokens {
        let sources = Vec::from_iter(self.tables(OLD).map(|place| old.joined(place)));
        let sources = Vec::from_iter(sources.iter().map(|it| &it[..]));
        OldTokens::list(self.old_token_count, |tokens| {
            _ = self.walk(OLD, &program.old, &sources, tokens)
        })
    }

    /// Codes the new tables, which an encoder has in `sources`. Returns them, with the coder.
    fn code<C: Coder>(
        &self,
        coder: C,
        old: &OldTokens,
        (program, moves): (&Program, &Moves),
        sources: &[&[u8]],
    ) -> Result<(Vec<Walked>, C)> {
        let mut predictor = Predictor::new(coder, old, moves, self.len(NEW));
        let mut tables = self.walk(NEW, &program.new, sources, &mut predictor);
        let mut coder = predictor.model.coder;
        for (table, source) in tables.iter_mut().zip(sources) {
            code_wrong_bytes(&mut coder, &mut table.bytes, source)?;
        }
        ensure!(!coder.has_run_dry(), "a program's tables are truncated");
        Ok((tables, coder))
    }

    pub fn decode(
        &self,
        old: &Pieces,
        (program, moves): (&Program, &Moves),
    ) -> Result<Vec<Walked>> {
        let (old, sources) = (self.old_tokens(old, program), vec![&[][..]; self.places.len()]);
        Ok(self.code(Decoder::new(&self.stream), &old, (program, moves), &sources)?.0)
    }

    /// What coding it takes, beyond the new tables themselves.
    pub fn memory(&self) -> u64 {
        /// For each byte: the copy that a walk makes, and what a grammar remembers.
        const PER_BYTE: u64 = 5;
        let longer = self.len(OLD).max(self.len(NEW));
        OldTokens::memory(self.old_token_count)
            + predictor::memory(self.len(NEW))
            + PER_BYTE * longer as u64
    }
}

/// Corrects each byte of `table` that was derived wrongly.
fn code_wrong_bytes(coder: &mut impl Coder, table: &mut [u8], source: &[u8]) -> Result<()> {
    let (mut skips, mut bytes, mut at) = (Number::default(), Number::default(), 0);
    while at < table.len() {
        let right =
            crate::matches::common_prefix(&table[at..], source.get(at..).unwrap_or_default());
        // Zero stands for all the rest.
        let skip = skips.code(coder, if at + right == table.len() { 0 } else { right as u64 + 1 });
        let Some(right) = skip.checked_sub(1) else { break };
        ensure!(
            right < (table.len() - at) as u64 && !coder.has_run_dry(),
            "a correction lies outside its table"
        );
        at += right as usize;
        table[at] ^=
            bytes.code(coder, source.get(at).map_or(0, |byte| byte ^ table[at]).into()) as u8;
        at += 1;
    }
    Ok(())
}
