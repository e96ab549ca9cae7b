//! Source files and lines, between the editor and the server.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use decimux_model::{ListSources, ReadSource, SourceFile};
use serde::Deserialize;
use serde_json::{Value, json};

use super::mistake;
use super::paths::Paths;
use super::session::{Configuration, Session};
use crate::client::Result;

pub struct Sources {
    paths: Paths,
    /// The files of each core's program, once they have been asked for.
    recorded: HashMap<usize, Vec<SourceFile>>,
    /// Where recorded files have been found, or that they have not.
    found: HashMap<String, Option<PathBuf>>,
    /// Files that only the server has, by core. Each is known by its place here, from 1.
    served: Vec<(usize, String)>,
    first_line: u32,
}

impl Sources {
    pub fn new(configuration: &Configuration, first_line: u32) -> Self {
        let Configuration { source_map, cwd, symbols, program, .. } = configuration;
        let paths = Paths::new(source_map, cwd, symbols.as_deref().or(program.as_deref()));
        Self { paths, recorded: HashMap::new(), found: HashMap::new(), served: Vec::new(), first_line }
    }

    /// The numbers that the editor has for served files stay good.
    pub fn reconfigured(&self, configuration: &Configuration) -> Self {
        Self { served: self.served.clone(), ..Self::new(configuration, self.first_line) }
    }

    pub fn forget_program(&mut self) {
        self.recorded.clear();
        self.found.clear();
    }

    pub fn editor_line(&self, line: u32) -> u32 {
        line.saturating_sub(1) + self.first_line
    }

    pub fn program_line(&self, line: u32) -> u32 {
        line.saturating_add(1 - self.first_line)
    }

    pub fn served(&self, reference: usize) -> Result<&(usize, String)> {
        self.served.get(reference.wrapping_sub(1)).ok_or_else(|| {
            mistake("that source file is neither here nor on the server; add its folder to `sourceMap`")
        })
    }

    fn files(&self, core: usize) -> Vec<&str> {
        self.recorded.get(&core).into_iter().flatten().map(|each| each.file.as_str()).collect()
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Source {
    pub path: Option<PathBuf>,
    pub source_reference: usize,
}

impl Session {
    async fn learn_files(&mut self, core: usize) -> Result<()> {
        if !self.sources.recorded.contains_key(&core) {
            let files = self.core(core).ask(ListSources {}).await?.files;
            self.sources.recorded.insert(core, files);
        }
        Ok(())
    }

    /// The server's name for a file of the editor's.
    pub async fn recorded_path(&mut self, local: &Path) -> Result<String> {
        self.learn_files(self.main).await?;
        let file = self.sources.paths.to_recorded(local, &self.sources.files(self.main)).map_err(mistake)?;
        if self.sources.paths.learn(&file, local) {
            self.sources.found.clear();
        }
        Ok(file)
    }

    /// The protocol's `Source` for a recorded path.
    pub async fn describe_source(&mut self, core: usize, file: &str) -> Value {
        let is_known = self.learn_files(core).await.is_ok();
        let sources = &mut self.sources;
        let name = file.rsplit('/').next();
        if is_known && !sources.found.contains_key(file) {
            let local = sources.paths.to_local(file, &sources.files(core));
            sources.found.insert(file.to_owned(), local);
        }
        if let Some(Some(path)) = sources.found.get(file) {
            return json!({ "name": name, "path": path.to_string_lossy() });
        }
        let key = (core, file.to_owned());
        let is_supplied = sources
            .recorded
            .get(&core)
            .into_iter()
            .flatten()
            .any(|each| each.file == file && each.supplied && !each.outdated);
        if is_supplied && !sources.served.contains(&key) {
            sources.served.push(key.clone());
        }
        match sources.served.iter().position(|each| *each == key) {
            Some(index) => {
                json!({ "name": name, "sourceReference": index + 1, "origin": "the decimux server" })
            }
            None => json!({ "name": name, "path": file, "presentationHint": "deemphasize" }),
        }
    }

    pub async fn source(&self, request: Source) -> Result<Value> {
        let (core, file) = self.sources.served(request.source_reference)?;
        let source = self.core(*core).ask(ReadSource { file: file.clone() }).await?;
        Ok(
            json!({ "content": source.text.ok_or_else(|| mistake(format!("the server no longer has {file}")))? }),
        )
    }
}
