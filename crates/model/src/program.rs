//! Requests and answers about executables, symbols and sources.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Address, Count, Data, Location};

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LoadProgram {
    pub data: Data,
    /// Start it once it is loaded.
    #[serde(default)]
    pub run: bool,
    /// Shown in the status, and passed as `argv[0]`.
    pub name: Option<String>,
    /// The arguments after `argv[0]`. Repeat it for each in a query.
    #[serde(default)]
    pub arg: Vec<String>,
    /// Where a raw binary goes. Other formats carry their addresses.
    pub address: Option<Address>,
    /// Read every byte back and compare it.
    #[serde(default)]
    pub verify: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AttachSymbols {
    /// An ELF or ECOFF file, a PsyQ .SYM, a map of GNU ld or a list of addresses.
    pub data: Data,
    pub name: Option<String>,
    /// Where a relocatable module, such as an IRX, has been loaded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ListSymbols {
    /// Only names that hold this text.
    pub contains: Option<String>,
    /// Default 1000.
    pub limit: Option<Count>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Symbol {
    /// As the source spells it.
    pub name: String,
    /// As the linker spells it, if that differs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub linkage_name: Option<String>,
    pub address: Address,
    pub size: u64,
    pub function: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SymbolList {
    pub symbols: Vec<Symbol>,
    /// How many match, with those beyond the limit.
    pub total: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct SourceLine {
    pub file: String,
    pub line: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Locate {
    pub address: Location,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Place {
    pub address: Address,
    pub symbol: Option<String>,
    pub source: Option<SourceLine>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ListSources {}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SourceList {
    pub files: Vec<SourceFile>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SourceFile {
    /// As the debug information spells it.
    pub file: String,
    pub supplied: bool,
    /// The supplied text is too short for this program, or was supplied for a build with other lines.
    #[serde(default)]
    pub outdated: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadSource {
    /// A path from the debug information, or the end of one.
    pub file: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Source {
    pub file: String,
    /// Null until someone supplies it. The server never opens a path that an executable names.
    pub text: Option<String>,
    /// As in the list of source files.
    #[serde(default)]
    pub outdated: bool,
    /// The lines that have code.
    pub lines: Vec<LineAddress>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct LineAddress {
    pub line: u32,
    pub address: Address,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SupplySource {
    /// A path from the debug information, or the end of one.
    pub file: String,
    pub data: Data,
}
