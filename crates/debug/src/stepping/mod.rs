//! Stepping by source line and out of a function, as plain logic.
//!
//! A [`Stepper`] is shown the core at each of its stops, and says what the core should do next.

mod exits;
mod line;

use decimux_arch::Flow;
use decimux_model::{Error, Result};

use self::exits::{exits, flow_at, is_in_main_memory};
use self::line::{Line, Spot, Verdict};
use crate::Context;
use crate::unwind::{self, Frame};

/// How far up the stack a caller with source lines is looked for.
const DEEPEST_CALLER: usize = 16;
/// A frame that is further down than this is on another stack, such as a scratchpad.
const LARGEST_STACK: u64 = 64 << 20;
/// Parts of the names that linkers and compilers give the stubs between a call and its function.
const STUBS: [&str; 6] =
    ["_veneer", "_from_arm", "_from_thumb", "Thunk_", "_call_via_", "__gnu_thumb1_case_"];

/// The start of the name of one that adjusts `this`. A compiler may give it lines.
const THUNK: &str = "{virtual override thunk";

/// What a user has asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    Lines { count: u32, over: bool },
    Out { frame: usize },
}

/// What the core does next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Next {
    /// Run one instruction. With `over` it is a call, which need not be entered.
    Step {
        over: bool,
    },
    /// Run until the PC is one of these. With none, the code never leaves its line.
    RunTo(Vec<u64>),
    Stop {
        unentered: usize,
    },
}

/// One call of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Call {
    entry: Option<u64>,
    base: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Aim {
    Start(Request),
    Line(Line),
    /// A function has been entered, and its body starts here.
    Body(u64),
    /// The end of this inlined call.
    OutOf(u64),
    /// The end of a function whose caller is not known.
    Return,
    /// The end of the run that is under way.
    Arrival,
}

/// A source-level step under way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stepper {
    aim: Aim,
    over: bool,
    left: u32,
    /// The call in which the step goes on.
    call: Call,
    /// The places that the core is running to. A recursive call passes them too.
    awaited: Vec<u64>,
    /// That run makes no call, so a lower frame is the same one on another stack.
    is_direct: bool,
    /// The instruction that is being stepped is a call, which returns here.
    returns_to: Option<u64>,
    /// The breakpoints that it may use at once.
    most_exits: usize,
}

impl Stepper {
    pub fn new(request: Request, most_exits: usize) -> Self {
        let (left, over) = match request {
            Request::Lines { count, over } => (count, over),
            Request::Out { .. } => (1, true),
        };
        let call = Call { entry: None, base: None };
        Self {
            aim: Aim::Start(request),
            over,
            left,
            call,
            awaited: Vec::new(),
            is_direct: false,
            returns_to: None,
            most_exits,
        }
    }

    /// The lines that are still to be stepped.
    pub fn left(&self) -> u32 {
        self.left
    }

    /// Makes the line under way the last.
    pub fn cut_short(&mut self) {
        self.left = self.left.min(1);
    }

    /// Looks at a core that has not moved yet, or that has done what this last said.
    pub fn advance(&mut self, context: &Context) -> Result<Next> {
        let pc = context.pc.ok_or_else(|| Error::wrong_state("the core is running"))?;
        let spot = Spot::at(context.symbols, pc);
        let base = unwind::frames(context, 1).frames.first().and_then(|frame| frame.base);
        let here = Call { entry: spot.entry(), base };
        let is_deeper =
            base.zip(self.call.base).is_some_and(|(now, then)| now < then && then - now < LARGEST_STACK);
        if is_deeper && !self.is_direct && !self.awaited.is_empty() {
            return Ok(Next::RunTo(self.awaited.clone()));
        }
        self.is_direct = false;
        let has_run = !std::mem::take(&mut self.awaited).is_empty();
        let mut next = match self.aim.clone() {
            Aim::Start(Request::Out { frame }) => self.start_leaving(context, &spot, here, frame)?,
            Aim::Start(Request::Lines { .. }) => self.start_line(context, &spot, here, context.unentered)?,
            Aim::Arrival => Next::Stop { unentered: spot.starting },
            _ => self.arrive(context, &spot, here, has_run),
        };
        while let Next::Stop { unentered } = next {
            self.left = self.left.saturating_sub(1);
            if self.left == 0 {
                break;
            }
            next = self.start_line(context, &spot, here, unentered)?;
        }
        Ok(next)
    }

    fn start_line(&mut self, context: &Context, spot: &Spot, here: Call, unentered: usize) -> Result<Next> {
        let unentered = unentered.min(spot.starting);
        if unentered > 0 && !self.over {
            return Ok(Next::Stop { unentered: unentered - 1 });
        }
        self.call = here;
        self.aim = Aim::Line(Line::at(spot, unentered));
        if spot.stretch.is_some() {
            return Ok(self.go_on(context, spot));
        }
        self.return_to_lines(context).ok_or_else(|| {
            let pc = context.arch.address(spot.pc);
            Error::wrong_state(format!(
                "neither the code at {pc} nor a caller has source lines; step by instruction"
            ))
        })
    }

    fn start_leaving(&mut self, context: &Context, spot: &Spot, here: Call, frame: usize) -> Result<Next> {
        let position = context.position_of(frame)?;
        let found = unwind::frames(context, position.physical + 3);
        let missing = || {
            let why = found.cut.as_deref().unwrap_or("it is the outermost");
            Error::wrong_state(format!("frame {frame} has no caller to return to: {why}"))
        };
        let own = found.frames.get(position.physical).ok_or_else(missing)?;
        let instances = Spot::at(context.symbols, own.place()).instances;
        if let Some(inlined) = instances.get(position.instance).filter(|instance| instance.is_inlined) {
            self.aim = Aim::OutOf(inlined.id);
            self.call = here;
            return Ok(if position.physical == 0 {
                self.go_on(context, spot)
            } else {
                self.return_to(context, own)
            });
        }
        let caller = found.frames.iter().skip(position.physical + 1).find(|frame| !frame.is_exception);
        if caller.is_none() && found.cut.is_some() && position.physical == 0 && here.entry.is_some() {
            self.aim = Aim::Return;
            self.call = here;
            return Ok(self.go_on(context, spot));
        }
        self.aim = Aim::Arrival;
        Ok(self.return_to(context, caller.ok_or_else(missing)?))
    }

    fn return_to(&mut self, context: &Context, frame: &Frame) -> Next {
        self.call = Call { entry: Spot::at(context.symbols, frame.place()).entry(), base: frame.base };
        self.awaited = vec![frame.pc];
        Next::RunTo(self.awaited.clone())
    }

    /// Runs to the nearest caller that has source lines, if there is one.
    fn return_to_lines(&mut self, context: &Context) -> Option<Next> {
        let has_lines =
            |frame: &Frame| !frame.is_exception && context.symbols.stretch_at(frame.place()).is_some();
        // The nearest caller nearly always has them, and each further one costs a read.
        let nearest = |limit| unwind::frames(context, limit).frames.into_iter().skip(1).find(has_lines);
        let caller = nearest(2).or_else(|| nearest(DEEPEST_CALLER))?;
        Some(self.return_to(context, &caller))
    }

    fn arrive(&mut self, context: &Context, spot: &Spot, here: Call, has_run: bool) -> Next {
        let stop = Next::Stop { unentered: spot.starting };
        let name = context.symbols.covering(spot.pc).map_or("", |(symbol, _)| &symbol.name);
        // Clang calls a pointer in Thumb code through one jump that belongs to no function.
        let is_bare_jump =
            || name.is_empty() && self.returns_to.is_some() && flow_at(context, spot.pc) == Flow::Unknown;
        let is_stub = name.starts_with(THUNK)
            || (spot.stretch.is_none() && (STUBS.iter().any(|part| name.contains(part)) || is_bare_jump()));
        if is_stub && !(self.over && self.returns_to.is_some()) {
            return Next::Step { over: false };
        }
        if let Some(returns_to) = self.entered_call(context, spot, here, has_run) {
            let function = spot.function.filter(|_| !self.over && spot.stretch.is_some());
            let (Some(function), Aim::Line(_)) = (function, &self.aim) else {
                self.awaited.extend(Some(returns_to).filter(|&pc| !context.symbols.is_data(pc)));
                return Next::RunTo(self.awaited.clone());
            };
            self.call = here;
            self.aim = Aim::Body(context.symbols.body_of(function));
        }
        let is_same_call = self.is_same_call(here);
        self.call = here;
        match (&self.aim, &spot.stretch) {
            (Aim::Line(line), Some(stretch)) => match line.judge(spot, stretch, is_same_call, self.over) {
                Verdict::Stop { unentered } => return Next::Stop { unentered },
                Verdict::GoOn(line) => self.aim = Aim::Line(line),
            },
            (Aim::Line(_), None) => return self.return_to_lines(context).unwrap_or(stop),
            _ if is_same_call && self.passes(context, spot) => {}
            _ => return stop,
        }
        self.go_on(context, spot)
    }

    /// A frame's base is not known at every instruction, and then the function must do.
    fn is_same_call(&self, here: Call) -> bool {
        here.entry == self.call.entry && here.base.zip(self.call.base).is_none_or(|(now, then)| now == then)
    }

    /// The return address, if the last instruction has called a function or an interrupt has come between.
    fn entered_call(&mut self, context: &Context, spot: &Spot, here: Call, has_run: bool) -> Option<u64> {
        if let Some(returns_to) = self.returns_to.take() {
            return Some(returns_to).filter(|&returns_to| returns_to != spot.pc);
        }
        // Not every CPU's calls can be decoded, and old ARM code makes one of two other instructions.
        if has_run || here.entry != Some(context.symbols.as_linked(spot.pc)) {
            return None;
        }
        let frames = unwind::frames(context, 3).frames;
        let caller = frames.iter().skip(1).find(|frame| !frame.is_exception)?;
        let entry = Spot::at(context.symbols, caller.place()).entry();
        self.is_same_call(Call { entry, base: caller.base }).then_some(caller.pc)
    }

    /// Whether arriving at an instruction of the same call would change nothing.
    fn passes(&self, context: &Context, spot: &Spot) -> bool {
        spot.entry() == self.call.entry
            && match (&self.aim, &spot.stretch) {
                (Aim::Line(line), Some(stretch)) => {
                    matches!(line.judge(spot, stretch, true, self.over), Verdict::GoOn(next) if next.is_like(line))
                }
                (Aim::Body(body), _) => {
                    (spot.entry().unwrap_or(*body)..*body).contains(&context.symbols.as_linked(spot.pc))
                }
                (Aim::OutOf(instance), _) => spot.is_within(Some(*instance)),
                (Aim::Return, _) => true,
                _ => false,
            }
    }

    /// Runs through all the code that cannot end the step, so that a loop costs no more than one pass of it.
    fn go_on(&mut self, context: &Context, spot: &Spot) -> Next {
        let through_calls = self.over && self.call.base.is_some();
        if let Some(exits) =
            exits(context, spot.pc, through_calls, self.most_exits, &|spot| self.passes(context, spot))
        {
            self.awaited.clone_from(&exits.places);
            self.is_direct = !exits.has_calls;
            return Next::RunTo(exits.places);
        }
        let Flow::Call { returns_to, .. } = flow_at(context, spot.pc) else {
            // Only the engine can read code that lies outside main memory, so it must find the calls there.
            return Next::Step { over: self.over && !is_in_main_memory(context, spot.pc) };
        };
        self.returns_to = Some(returns_to);
        Next::Step { over: self.over && !context.symbols.is_data(returns_to) }
    }
}
