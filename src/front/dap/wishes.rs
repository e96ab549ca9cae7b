//! Breakpoints as the editor asks for them, and as the server is asked for them.

use std::fmt;
use std::path::PathBuf;

use decimux_model::{AddBreakpoint, BreakpointKind, Count, Location, parse_number};
use serde::Deserialize;
use serde_json::Value;

use super::mistake;
use super::session::Session;
use super::sources::Source;
use super::transport::Editor;
use crate::client::Result;

/// Where a breakpoint is wanted.
#[derive(Clone, PartialEq)]
pub enum Site {
    Line { path: PathBuf, line: u32 },
    Function(String),
    Instruction { reference: String, offset: i64 },
    Data { id: String, kind: BreakpointKind },
}

/// What any kind of breakpoint may have.
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Options {
    pub condition: Option<String>,
    pub hit_condition: Option<String>,
    pub log_message: Option<String>,
}

#[derive(Clone, PartialEq)]
pub struct Wish {
    pub site: Site,
    pub options: Options,
}

/// The editor's name for some bytes that can be watched. It may keep that from one session to the next.
pub struct DataId {
    pub core: String,
    pub length: u32,
    pub place: Location,
}

impl fmt::Display for DataId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}/{}", self.core, self.length, self.place)
    }
}

impl DataId {
    fn parse(text: &str) -> Option<Self> {
        let (core, rest) = text.split_once('/')?;
        let (length, place) = rest.split_once('/')?;
        Some(Self { core: core.to_owned(), length: length.parse().ok()?, place: place.parse().ok()? })
    }
}

/// The arguments of a request that replaces one kind of breakpoints.
#[derive(Deserialize)]
pub struct List<T> {
    #[serde(default)]
    source: Source,
    #[serde(default = "Vec::new")]
    breakpoints: Vec<Asked<T>>,
}

#[derive(Deserialize)]
struct Asked<T> {
    #[serde(flatten)]
    at: T,
    #[serde(flatten)]
    options: Options,
}

impl<T> List<T> {
    fn wishes(self, site: impl Fn(T) -> Site) -> Vec<Wish> {
        self.breakpoints.into_iter().map(|each| Wish { site: site(each.at), options: each.options }).collect()
    }
}

#[derive(Deserialize)]
pub struct AtLine {
    line: u32,
}

#[derive(Deserialize)]
pub struct AtFunction {
    name: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AtInstruction {
    instruction_reference: String,
    #[serde(default)]
    offset: i64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AtData {
    data_id: String,
    #[serde(default)]
    access_type: AccessType,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
enum AccessType {
    Read,
    #[default]
    Write,
    ReadWrite,
}

/// Makes a breakpoint stop on the passes that a hit condition names.
fn count_hits(request: &mut AddBreakpoint, text: &str) -> Result<()> {
    let text = text.trim();
    let (operator, digits) = text.split_at(text.find(|c: char| c.is_ascii_digit()).unwrap_or(text.len()));
    let skip = |passes: u32| (passes > 0).then_some(Count(passes));
    match (operator.trim(), parse_number(digits).and_then(|number| u32::try_from(number).ok())) {
        ("" | "=" | "==", Some(number @ 1..)) => {
            request.skip = skip(number - 1);
            request.once = true;
        }
        (">=", Some(number)) => request.skip = skip(number.saturating_sub(1)),
        (">", Some(number)) => request.skip = skip(number),
        ("%", Some(number @ 1..)) => request.count = Some(Count(number)),
        _ => {
            return Err(mistake(format!(
                "the hit count {text:?} is not N, ==N, >=N, >N or %N with N from 1"
            )));
        }
    }
    Ok(())
}

impl Session {
    pub async fn set_source_breakpoints(&mut self, editor: &mut Editor, list: List<AtLine>) -> Result<Value> {
        let path = match &list.source {
            Source { path: Some(path), source_reference: 0 } => path.clone(),
            Source { source_reference, .. } => self.sources.served(*source_reference)?.1.clone().into(),
        };
        let wishes = list.wishes(|at| Site::Line { path: path.clone(), line: at.line });
        self.replace(editor, |site| matches!(site, Site::Line { path: its, .. } if *its == path), wishes)
            .await
    }

    pub async fn set_function_breakpoints(
        &mut self,
        editor: &mut Editor,
        list: List<AtFunction>,
    ) -> Result<Value> {
        let wishes = list.wishes(|at| Site::Function(at.name));
        self.replace(editor, |site| matches!(site, Site::Function(_)), wishes).await
    }

    pub async fn set_instruction_breakpoints(
        &mut self,
        editor: &mut Editor,
        list: List<AtInstruction>,
    ) -> Result<Value> {
        let wishes =
            list.wishes(|at| Site::Instruction { reference: at.instruction_reference, offset: at.offset });
        self.replace(editor, |site| matches!(site, Site::Instruction { .. }), wishes).await
    }

    pub async fn set_data_breakpoints(&mut self, editor: &mut Editor, list: List<AtData>) -> Result<Value> {
        let wishes = list.wishes(|at| {
            let kind = match at.access_type {
                AccessType::Read => BreakpointKind::Read,
                AccessType::Write => BreakpointKind::Write,
                AccessType::ReadWrite => BreakpointKind::Access,
            };
            Site::Data { id: at.data_id, kind }
        });
        self.replace(editor, |site| matches!(site, Site::Data { .. }), wishes).await
    }

    /// The core and the request that a wish comes to in the present program.
    pub async fn request_for(&mut self, Wish { site, options }: &Wish) -> Result<(usize, AddBreakpoint)> {
        if self.configuration.no_debug {
            return Err(mistake("this run is without debugging"));
        }
        let (core, mut request) = match site {
            Site::Line { path, line } => {
                let file = self.recorded_path(path).await?;
                let place = format!("{file}:{}", self.sources.program_line(*line));
                (self.main, AddBreakpoint::at(Location::Named(place)))
            }
            Site::Function(name) => (self.main, AddBreakpoint::at(name.parse().map_err(mistake)?)),
            Site::Instruction { reference, offset } => {
                let (core, address) = self.dereference(reference, *offset)?;
                (core, AddBreakpoint::at(address.into()))
            }
            Site::Data { id, kind } => {
                let found = DataId::parse(id).and_then(|data| {
                    Some((self.cores.iter().position(|core| core.name == data.core)?, data))
                });
                let (core, data) =
                    found.ok_or_else(|| mistake(format!("{id:?} names no data of this target")))?;
                (
                    core,
                    AddBreakpoint {
                        kind: *kind,
                        length: Some(Count(data.length)),
                        ..AddBreakpoint::at(data.place)
                    },
                )
            }
        };
        let given = |text: &Option<String>| text.clone().filter(|text| !text.trim().is_empty());
        request.condition = given(&options.condition);
        request.log = given(&options.log_message);
        if let Some(text) = given(&options.hit_condition) {
            count_hits(&mut request, &text)?;
        }
        Ok((core, request))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `skip`, `count` and `once`.
    fn passes(text: &str) -> Option<(u32, u32, bool)> {
        let mut request = AddBreakpoint::at(Location::Address(0));
        count_hits(&mut request, text).ok()?;
        Some((request.skip.map_or(0, |skip| skip.0), request.count.map_or(1, |count| count.0), request.once))
    }

    #[test]
    fn a_hit_condition_becomes_passes_to_skip_and_to_count() {
        for (text, wanted) in [
            ("3", (2, 1, true)),
            (" == 1 ", (0, 1, true)),
            (">=3", (2, 1, false)),
            (">= 0", (0, 1, false)),
            (">3", (3, 1, false)),
            ("%0x10", (0, 16, false)),
        ] {
            assert_eq!(passes(text), Some(wanted), "{text}");
        }
    }

    #[test]
    fn a_hit_condition_that_the_server_cannot_keep_is_refused() {
        for text in ["0", "%0", "<3", "-1", "3 times", "often", "4294967296", "é"] {
            assert_eq!(passes(text), None, "{text}");
        }
    }
}
