//! Gives the registers in an instruction's text the names that they have in the core's table.

use super::Mips;
use super::registers::{GTE_CONTROL, GTE_DATA, R3000_COP0, R5900_COP0};

pub(super) fn renamed(cpu: Mips, word: u32, text: &str) -> String {
    let Some((mnemonic, operands)) = text.split_once(' ') else { return text.to_owned() };
    let mut operands: Vec<_> =
        operands.split(", ").map(|operand| ordinary(cpu, operand.trim_start_matches('$'))).collect();
    if let Some((index, name)) = of_coprocessor(cpu, word, mnemonic)
        && let Some(operand) = operands.get_mut(index)
    {
        *operand = name;
    }
    format!("{mnemonic} {}", operands.join(", "))
}

fn ordinary(cpu: Mips, operand: &str) -> String {
    let words = operand.split_inclusive(|c: char| !c.is_ascii_alphanumeric());
    let rename = |word: &str| {
        let (letters, rest) =
            word.split_at(word.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(word.len()));
        let (digits, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        match (letters, digits) {
            ("s", "8") => format!("fp{rest}"),
            (_, "") => word.to_owned(),
            ("f", _) if cpu == Mips::Ee => format!("fpr{digits}{rest}"),
            ("vf" | "vi", _) => format!("{letters}{digits:0>2}{rest}"),
            _ => word.to_owned(),
        }
    };
    words.map(rename).collect()
}

/// The operand that is a coprocessor's register, and its name.
fn of_coprocessor(cpu: Mips, word: u32, mnemonic: &str) -> Option<(usize, String)> {
    let [rt, rd] = [16, 11].map(|shift| word as usize >> shift & 31);
    let (index, names, number) = match (cpu, mnemonic) {
        (Mips::Generic, _) => return None,
        (Mips::Ee, "mfc0" | "mtc0") => (1, R5900_COP0, rd),
        (Mips::Ee, "cfc1" | "ctc1") => return Some((1, format!("fcr{rd}"))),
        (Mips::Ee, _) => return None,
        (_, "mfc0" | "mtc0") => (1, R3000_COP0, rd),
        (_, "mfc2" | "mtc2") => (1, GTE_DATA, rd),
        (_, "cfc2" | "ctc2") => (1, GTE_CONTROL, rd),
        (_, "lwc2" | "swc2") => (0, GTE_DATA, rt),
        _ => return None,
    };
    let name = names.split(' ').nth(number).filter(|&name| name != "-");
    Some((index, name.map_or_else(|| format!("${number}"), str::to_owned)))
}
