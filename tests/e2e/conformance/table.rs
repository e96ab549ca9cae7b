//! The table of capabilities in the docs, against what a core declares.

use super::checks::ALL;
use super::core::Core;

const PAGE: &str = include_str!("../../../docs/targets.md");

fn row(first_cell: &str) -> Vec<&'static str> {
    let mut rows = PAGE.lines().map(|line| line.split('|').map(str::trim).collect::<Vec<_>>());
    rows.find(|cells| cells.get(1) == Some(&first_cell))
        .unwrap_or_else(|| panic!("the table lacks {first_cell}"))
}

pub fn check(core: &Core) {
    let known = core.declared["capabilities"].as_array().unwrap().len()
        + core.declared["unsupported"].as_object().unwrap().len();
    assert_eq!(known, ALL.len(), "a new capability needs a check and a row in the table");
    let title = core.guide().column;
    let column = row("Capability").iter().position(|&cell| cell == title).unwrap();
    for capability in ALL {
        let promised = match row(&format!("`{capability}`"))[column] {
            "yes" => true,
            "" => false,
            _ => core.subject.extras.contains(&capability),
        };
        assert_eq!(core.can(capability), promised, "docs/targets.md is wrong about {capability} on {title}");
    }
}
