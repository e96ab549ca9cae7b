//! A MIPS interpreter.
