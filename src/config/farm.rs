//! The `[farm]` table.

use super::section::Section;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FarmConfig {}

impl FarmConfig {
    /// `None` if there is no such table.
    pub(super) fn read(_root: &mut Section) -> Option<Self> {
        None
    }
}
