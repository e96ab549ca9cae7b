//! GDB's remote serial protocol, from the debugger's side.
