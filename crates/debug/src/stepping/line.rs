//! Whether a line step is over when it arrives at an instruction.

use decimux_model::SourceLine;

use crate::program::{Function, Stretch, Symbols};
use crate::source::{Instance, instances_at};

/// What the program's file says of one instruction.
pub struct Spot {
    pub pc: u64,
    pub stretch: Option<Stretch>,
    pub instances: Vec<Instance>,
    /// How many of the innermost `instances` start here.
    pub starting: usize,
    pub function: Option<Function>,
}

impl Spot {
    pub fn at(symbols: &Symbols, pc: u64) -> Self {
        let instances = instances_at(symbols, pc);
        Self {
            pc,
            stretch: symbols.stretch_at(pc),
            starting: symbols.starting_at(&instances, pc),
            function: symbols.function_at(&instances, pc),
            instances,
        }
    }

    pub fn entry(&self) -> Option<u64> {
        self.function.map(|function| function.entry)
    }

    /// The instance that is shown while this many are not entered.
    fn shown(&self, unentered: usize) -> Option<u64> {
        self.instances.get(unentered).map(|instance| instance.id)
    }

    /// The line that is shown then.
    fn line(&self, unentered: usize) -> Option<SourceLine> {
        match unentered.checked_sub(1) {
            Some(callee) => self.instances.get(callee)?.call.clone(),
            None => Some(self.stretch.as_ref()?.source.clone()),
        }
    }

    pub fn is_within(&self, instance: Option<u64>) -> bool {
        self.instances.iter().any(|each| Some(each.id) == instance)
    }
}

/// The line that is being left.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    source: Option<SourceLine>,
    instance: Option<u64>,
    /// The row in which nothing ends the step.
    row: Option<usize>,
}

pub enum Verdict {
    Stop {
        unentered: usize,
    },
    /// With the line that is being left from here on.
    GoOn(Line),
}

impl Line {
    pub fn at(spot: &Spot, unentered: usize) -> Self {
        let row = spot.stretch.as_ref().filter(|_| unentered == 0).map(|stretch| stretch.row);
        Self { source: spot.line(unentered), instance: spot.shown(unentered), row }
    }

    /// Whether the step would treat every instruction alike from either.
    pub fn is_like(&self, other: &Self) -> bool {
        self.source == other.source && self.instance == other.instance
    }

    /// A step ends only where a statement of another line begins. Optimised code mixes the instructions of several
    /// lines, and a step that stopped at each change of line would seem to jump back and forth.
    pub fn judge(&self, spot: &Spot, stretch: &Stretch, is_same_call: bool, over: bool) -> Verdict {
        let Spot { starting, .. } = *spot;
        let stop = Verdict::Stop { unentered: starting };
        let unchanged = Verdict::GoOn(Self { row: Some(stretch.row), ..self.clone() });
        let is_same_frame = is_same_call && spot.shown(starting) == self.instance;
        if is_same_call && Some(stretch.row) == self.row {
            return unchanged;
        }
        if is_same_frame && starting > 0 {
            return match (spot.line(starting) == self.source, over) {
                (true, true) => Verdict::GoOn(Self { row: None, ..self.clone() }),
                (true, false) => Verdict::Stop { unentered: starting - 1 },
                (false, _) => stop,
            };
        }
        let is_in_inlined_call =
            spot.instances.iter().skip(starting + 1).any(|each| Some(each.id) == self.instance);
        if is_same_call && is_in_inlined_call {
            return if over { Verdict::GoOn(Self { row: None, ..self.clone() }) } else { stop };
        }
        if stretch.before == 0 && stretch.is_statement && Some(&stretch.source) != self.source.as_ref() {
            return stop;
        }
        // An instruction that was moved ahead of its statement must not make the step pass that statement.
        // Only a return into the middle of such a row shows that its line is under way.
        if !stretch.is_statement && (stretch.before == 0 || is_same_call) {
            let source = self.source.clone();
            return Verdict::GoOn(Self { source, instance: spot.shown(starting), row: Some(stretch.row) });
        }
        Verdict::GoOn(Self {
            source: Some(stretch.source.clone()),
            instance: spot.shown(starting),
            row: Some(stretch.row),
        })
    }
}
