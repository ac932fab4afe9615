//! Property paths.

use spargebra::algebra::PropertyPathExpression as Path;

use super::parser::{Content, Parser, Result};
use super::tree::balanced;

impl Parser<'_> {
    pub fn path(&mut self) -> Result<Path> {
        self.chain("|", Self::sequence, Path::Alternative)
    }

    fn sequence(&mut self) -> Result<Path> {
        let mut path = self.step()?;
        while self.eat("/")? {
            path = Path::Sequence(path.into(), self.step()?.into());
        }
        Ok(path)
    }

    fn step(&mut self) -> Result<Path> {
        let is_reverse = self.eat("^")?;
        let mut path = if self.eat("!")? {
            match self.at("(") {
                true => self.within("(", Content::Pattern, |this| this.negated_set(true))?,
                false => self.negated_set(false)?,
            }
        } else if self.at("(") {
            self.within("(", Content::Pattern, Self::path)?
        } else {
            self.property()?.into()
        };
        if self.eat("*")? {
            path = Path::ZeroOrMore(path.into());
        } else if self.eat("+")? {
            path = Path::OneOrMore(path.into());
        } else if self.eat("?")? {
            path = Path::ZeroOrOne(path.into());
        }
        Ok(if is_reverse { Path::Reverse(path.into()) } else { path })
    }

    fn negated_set(&mut self, is_list: bool) -> Result<Path> {
        let mut sets = [Vec::new(), Vec::new()];
        loop {
            sets[usize::from(self.eat("^")?)].push(self.property()?);
            if !is_list || !self.eat("|")? {
                break;
            }
        }
        let [forward, reverse] =
            sets.map(|set| (!set.is_empty()).then_some(Path::NegatedPropertySet(set)));
        let both = forward.into_iter().chain(reverse.map(|set| Path::Reverse(set.into())));
        balanced(both.collect(), Path::Alternative).ok_or_else(|| self.unexpected())
    }
}
