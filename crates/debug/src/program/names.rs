//! The names of C++ and Rust symbols, as their sources spell them.

use std::fmt::{self, Write};

/// Substitutions let a short mangled name stand for one of any length.
const LONGEST_NAME: usize = 2048;

struct Bounded(String);

impl Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.0.len() + text.len() > LONGEST_NAME { Err(fmt::Error) } else { self.0.write_str(text) }
    }
}

/// `None` for a name that is not mangled. A C++ function has its parameters, and no return type.
pub fn demangle(name: &str) -> Option<String> {
    if !name.starts_with("_Z") && !name.starts_with("_R") {
        return None;
    }
    let mut readable = Bounded(String::new());
    // Rust's older scheme is also valid C++, and is told from it by the hash at its end.
    match rustc_demangle::try_demangle(name).ok().filter(|_| name.starts_with("_R") || name.contains("17h")) {
        Some(rust) => write!(readable, "{rust:#}").ok()?,
        None => {
            let options = cpp_demangle::DemangleOptions::new().no_return_type();
            cpp_demangle::Symbol::new(name).ok()?.structured_demangle(&mut readable, &options).ok()?;
        }
    }
    Some(decimux_model::printable(&readable.0))
}

/// `Player::update` of `Player::update(int) const`.
pub fn without_parameters(name: &str) -> &str {
    let Some(end) = name.rfind(')').filter(|&end| !name[end..].contains("::")) else { return name };
    let mut depth = 0;
    for (at, letter) in name[..=end].char_indices().rev() {
        depth += i32::from(letter == ')') - i32::from(letter == '(');
        if depth == 0 {
            return if at == 0 || name.starts_with('{') { name } else { &name[..at] };
        }
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpp_and_rust_names_are_readable_and_others_are_left() {
        for (mangled, readable, bare) in [
            ("_ZNK6Player6updateEi", "Player::update(int) const", "Player::update"),
            ("_Z7biggestIsET_S0_S0_", "biggest<short>(short, short)", "biggest<short>"),
            ("_ZN1FclEPFviE", "F::operator()(void (*)(int))", "F::operator()"),
            ("_ZZ4mainE5calls", "main::calls", "main::calls"),
            ("_ZN12_GLOBAL__N_15countE", "(anonymous namespace)::count", "(anonymous namespace)::count"),
            ("_ZN4game4tick17h0123456789abcdefE", "game::tick", "game::tick"),
            ("_RNvCs1234_4game4tick", "game::tick", "game::tick"),
        ] {
            assert_eq!(demangle(mangled).as_deref(), Some(readable));
            assert_eq!(without_parameters(readable), bare);
        }
        assert_eq!(["main", "_Zero", "_Reset"].map(demangle), [None, None, None]);
    }
}
