//! The commands that use a server through its public API.

mod aim;
mod audit;
mod breakpoints;
mod capture;
mod console;
mod events;
mod execution;
pub(super) mod failure;
mod files;
mod load;
mod locks;
mod maintenance;
mod memory;
pub(super) mod output;
mod run;
mod sampling;
mod signals;
mod source;
mod stops;
mod symbols;
mod targets;
mod tunnels;
pub(super) mod values;
mod with;

use std::io::Write;
use std::process::ExitCode;

use aim::Aim;
use clap::CommandFactory;
use output::Format;

use super::Outcome;

/// The options of a command that takes only a target.
#[derive(clap::Args)]
pub struct Plain {
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    aim: Aim,
}

/// A command that lists, unless it is given something else to do.
#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Listing<A: clap::Subcommand> {
    #[command(subcommand)]
    action: Option<A>,
    #[command(flatten)]
    plain: Plain,
}

impl<A: clap::Subcommand> Listing<A> {
    fn action(self, list: impl FnOnce(Plain) -> A) -> A {
        self.action.unwrap_or_else(|| list(self.plain))
    }
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the targets, and who holds them
    #[command(alias = "list", alias = "ls")]
    Targets(targets::List),
    /// Show one target: its link, lock, queue, clients and cores
    Status(Plain),
    /// Show who the server takes you for
    Whoami(targets::Whoami),
    /// Take a target's lock, or wait for it
    Lock(locks::Lock),
    /// Extend your lock
    Renew(locks::Renew),
    /// Release your lock, or break someone else's
    Unlock(locks::Unlock),
    /// Let others control under your lock
    Share(locks::Share),
    /// Take a target out of service as an admin, or put it back
    Maintenance(maintenance::Options),
    /// Run a local command while holding a target
    With(with::Options),
    /// Load a program, show its console and exit with its status
    Run(run::Options),
    /// Load a program
    Load(load::Options),
    /// Watch the console, and type on it
    Console(console::Options),
    /// Stop a core
    Halt(Plain),
    /// Let a core run
    #[command(alias = "continue")]
    Resume(execution::Resume),
    /// Run some instructions or source lines
    Step(execution::Step),
    /// Run until the function returns
    Finish(execution::Finish),
    /// Show the call stack
    #[command(alias = "bt")]
    Backtrace(source::Backtrace),
    /// Show a frame's arguments and locals
    Locals(source::Locals),
    /// Show the value of an expression
    Print(source::Print),
    /// Give a variable a new value
    Assign(source::Assign),
    /// List the kept stops, or show one
    Stops(stops::Options),
    /// Find the functions in which a running core spends its time
    Profile(sampling::Profile),
    /// Reset a target
    Reset(execution::Reset),
    /// Switch a target on or off, by the commands in the server's config
    Power(execution::Power),
    /// Run one of the commands that only this kind of target has
    Monitor(execution::Monitor),
    /// Show or set registers
    #[command(alias = "registers")]
    Regs(execution::Registers),
    /// Read memory
    Read(memory::Read),
    /// Write memory
    Write(memory::Write),
    /// Search memory for bytes or text
    Search(sampling::Search),
    /// Show instructions
    #[command(alias = "disasm")]
    Disassemble(memory::Disassemble),
    /// Set a breakpoint or a watchpoint
    Break(breakpoints::Add),
    /// List, switch or delete breakpoints
    Breakpoints(Listing<breakpoints::Action>),
    /// List or upload the program's symbols
    Symbols(Listing<symbols::SymbolsAction>),
    /// List or upload the program's source files
    Sources(Listing<symbols::SourcesAction>),
    /// Save a PS2's picture as PNG
    Screenshot(memory::Screenshot),
    /// Follow what happens
    Events(events::Options),
    /// List who did what, as an admin
    Audit(audit::Options),
    /// Open a target's DECI2, GDB and console ports on this machine, as you
    Forward(tunnels::Forward),
    /// Be GDB's pipe to a core: target remote | decimux gdb TARGET
    Gdb(Aim),
    /// Record a target's link
    #[command(subcommand)]
    Capture(capture::Action),
    /// Print a recording, message by message
    Decode(capture::Decode),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

pub async fn run(command: Command) -> Outcome {
    let Err(failure) = Box::pin(dispatch(command)).await else { return Ok(ExitCode::SUCCESS) };
    if !failure.message.is_empty() {
        output::remark(&failure.message);
    }
    Ok(failure.status.into())
}

async fn dispatch(command: Command) -> failure::Result {
    match command {
        Command::Targets(options) => targets::list(options).await,
        Command::Status(options) => targets::status(options).await,
        Command::Whoami(options) => targets::whoami(options).await,
        Command::Lock(options) => locks::lock(options).await,
        Command::Renew(options) => locks::renew(options).await,
        Command::Unlock(options) => locks::unlock(options).await,
        Command::Share(options) => locks::share(options).await,
        Command::Maintenance(options) => maintenance::run(options).await,
        Command::With(options) => with::run(options).await,
        Command::Run(options) => run::run(options).await,
        Command::Load(options) => load::run(options).await,
        Command::Console(options) => console::run(options).await,
        Command::Halt(options) => execution::halt(options).await,
        Command::Resume(options) => execution::resume(options).await,
        Command::Step(options) => execution::step(options).await,
        Command::Finish(options) => execution::finish(options).await,
        Command::Backtrace(options) => source::backtrace(options).await,
        Command::Locals(options) => source::locals(options).await,
        Command::Print(options) => source::print(options).await,
        Command::Assign(options) => source::assign(options).await,
        Command::Stops(options) => stops::run(options).await,
        Command::Profile(options) => sampling::profile(options).await,
        Command::Search(options) => sampling::search(options).await,
        Command::Reset(options) => execution::reset(options).await,
        Command::Monitor(options) => execution::monitor(options).await,
        Command::Power(options) => execution::power(options).await,
        Command::Regs(options) => execution::registers(options).await,
        Command::Read(options) => memory::read(options).await,
        Command::Write(options) => memory::write(options).await,
        Command::Disassemble(options) => memory::disassemble(options).await,
        Command::Break(options) => breakpoints::add(options).await,
        Command::Breakpoints(listing) => breakpoints::run(listing.action(breakpoints::Action::List)).await,
        Command::Symbols(listing) => symbols::symbols(listing.action(Into::into)).await,
        Command::Sources(listing) => symbols::sources(listing.action(symbols::SourcesAction::List)).await,
        Command::Screenshot(options) => memory::screenshot(options).await,
        Command::Events(options) => events::run(options).await,
        Command::Audit(options) => audit::run(options).await,
        Command::Forward(options) => tunnels::forward(options).await,
        Command::Gdb(aim) => tunnels::gdb(aim).await,
        Command::Capture(action) => capture::run(action).await,
        Command::Decode(options) => capture::decode(&options),
        Command::Completions { shell } => {
            // The generator panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut super::Arguments::command(), "decimux", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_options_of_a_command_clash() {
        crate::cli::Arguments::command().debug_assert();
    }
}
