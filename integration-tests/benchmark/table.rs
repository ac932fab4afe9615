//! The results, as a Markdown table.

use std::fmt;

/// What a figure must reach, and what it aims for.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64, Option<f64>),
    AtMost(f64, Option<f64>),
    None,
}

struct Row {
    measure: String,
    figure: f64,
    unit: &'static str,
    target: Target,
    detail: String,
}

impl Row {
    fn is_missed(&self) -> bool {
        match self.target {
            Target::AtLeast(least, _) => self.figure < least,
            Target::AtMost(most, _) => self.figure > most,
            Target::None => false,
        }
    }
}

#[derive(Default)]
pub struct Table(Vec<Row>);

impl Table {
    pub fn push(
        &mut self,
        measure: &str,
        (figure, unit): (f64, &'static str),
        target: Target,
        detail: String,
    ) {
        let row = Row { measure: measure.into(), figure, unit, target, detail };
        eprintln!("{row}");
        self.0.push(row);
    }

    pub fn misses(&self) -> usize {
        self.0.iter().filter(|row| row.is_missed()).count()
    }
}

impl fmt::Display for Row {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { measure, figure, unit, detail, .. } = self;
        let (must, aim) = match self.target {
            Target::AtLeast(least, aim) => (format!("≥ {least}{unit}"), aim),
            Target::AtMost(most, aim) => (format!("≤ {most}{unit}"), aim),
            Target::None => (String::new(), None),
        };
        let aim = aim.map(|aim| format!("{aim}{unit}")).unwrap_or_default();
        let digits = [100.0, 10.0].iter().filter(|bound| figure < bound).count();
        let verdict = if self.is_missed() { " MISSED" } else { "" };
        write!(out, "| {measure} | {figure:.digits$}{unit}{verdict} | {must} | {aim} | {detail} |")
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "| measure | result | must reach | aim | from |")?;
        write!(out, "| --- | --- | --- | --- | --- |")?;
        self.0.iter().try_for_each(|row| write!(out, "\n{row}"))
    }
}
