//! Scopes and the variables in them.

use std::collections::HashMap;

use decimux_model::{
    Count, ErrorCode, GENERAL_GROUP, ListVariables, Variable, VariableKind, VariableList, VariableScope,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::mistake;
use super::session::Session;
use crate::client::Result;

/// More globals than this are shown a page at a time, as each costs a read.
const MOST_AT_ONCE: u64 = 100;
/// The most that the server lists in one answer.
const LONGEST_LIST: u32 = 1000;

/// Something that the editor can ask about by number.
#[derive(Clone)]
pub enum Item {
    Frame,
    Arguments,
    Locals,
    Globals {
        is_paged: bool,
    },
    Registers(String),
    /// The members or elements of the variable with this reference on the server.
    Parts {
        reference: String,
        is_paged: bool,
    },
}

#[derive(Clone)]
pub struct Handle {
    pub core: usize,
    /// Counted from the innermost.
    pub frame: u32,
    pub item: Item,
}

/// Each lasts until its core moves or gets another program. No number is used twice.
#[derive(Default)]
pub struct Handles {
    known: HashMap<u32, Handle>,
    /// What has been listed under each number, so that the editor can name one of those.
    listed: HashMap<u32, HashMap<String, Variable>>,
    last: u32,
}

impl Handles {
    pub fn add(&mut self, handle: Handle) -> u32 {
        self.last += 1;
        self.known.insert(self.last, handle);
        self.last
    }

    pub fn forget(&mut self, core: usize) {
        self.retain(|handle| handle.core != core);
    }

    /// Frames and scopes are looked up anew each time, but a reference to parts belongs to one set of symbols.
    pub fn forget_parts(&mut self, core: usize) {
        self.retain(|handle| handle.core != core || !matches!(handle.item, Item::Parts { .. }));
    }

    fn retain(&mut self, stays: impl Fn(&Handle) -> bool) {
        self.known.retain(|_, handle| stays(handle));
        self.listed.retain(|number, _| self.known.contains_key(number));
    }

    pub fn get(&self, number: u32) -> Result<Handle> {
        let handle = self.known.get(&number).cloned();
        handle.ok_or_else(|| mistake("the core has moved, or its program has changed, since that was shown"))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Scopes {
    frame_id: u32,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Variables {
    variables_reference: u32,
    filter: Option<String>,
    start: Option<u32>,
    count: Option<u32>,
}

/// Editors tell variables apart by name, so one that has a namesake before it gets a number.
fn number_namesakes(variables: &mut [Variable]) {
    let mut seen = HashMap::new();
    for variable in variables {
        let count = seen.entry(variable.name.clone()).and_modify(|count| *count += 1).or_insert(1);
        if *count > 1 {
            variable.name = format!("{} #{count}", variable.name);
        }
    }
}

impl Session {
    /// The list is empty where the server has no variables to give.
    async fn list_scope(&self, handle: &Handle, scope: VariableScope, count: u32) -> Result<VariableList> {
        let frame = Some(Count(handle.frame));
        let request = ListVariables { frame, scope, count: Some(Count(count)), ..Default::default() };
        match self.core(handle.core).ask(request).await {
            Err(error) if error.is_outdated() || error.code() == Some(ErrorCode::Unsupported) => {
                Ok(VariableList::default())
            }
            other => other,
        }
    }

    pub async fn scopes(&mut self, request: Scopes) -> Result<Value> {
        let handle = self.handles.get(request.frame_id)?;
        let locals = self.list_scope(&handle, VariableScope::Locals, LONGEST_LIST).await?.variables;
        let arguments = locals.iter().filter(|each| each.kind == VariableKind::Argument).count();
        let globals = self.list_scope(&handle, VariableScope::Globals, 0).await?.total;
        let is_paged = globals > MOST_AT_ONCE;
        let scopes = [
            ("Arguments", Some("arguments"), Item::Arguments, arguments > 0),
            ("Locals", Some("locals"), Item::Locals, locals.len() > arguments),
            ("Globals", None, Item::Globals { is_paged }, globals > 0),
            ("Registers", Some("registers"), Item::Registers(GENERAL_GROUP.to_owned()), true),
        ];
        let scopes = scopes.into_iter().filter(|scope| scope.3).map(|(name, hint, item, _)| {
            let pages = matches!(item, Item::Globals { is_paged: true }).then_some(globals);
            json!({
                "name": name,
                "presentationHint": hint,
                "expensive": pages.is_some(),
                "indexedVariables": pages,
                "variablesReference": self.handles.add(Handle { item, ..handle.clone() }),
            })
        });
        Ok(json!({ "scopes": scopes.collect::<Value>() }))
    }

    pub async fn variables(&mut self, request: Variables) -> Result<Value> {
        let number = request.variables_reference;
        let handle = self.handles.get(number)?;
        if let Item::Registers(group) = &handle.item {
            return Ok(json!({ "variables": self.registers(handle.core, group).await? }));
        }
        // What is shown in pages has nothing else, and an editor asks for both kinds.
        let is_paged =
            matches!(handle.item, Item::Globals { is_paged: true } | Item::Parts { is_paged: true, .. });
        if request.filter.is_some_and(|filter| (filter == "indexed") != is_paged) {
            return Ok(json!({ "variables": [] }));
        }
        let start = request.start.unwrap_or(0);
        let count = request.count.filter(|&count| count > 0).unwrap_or(u32::MAX);
        let list = self.list(number, start, count.min(LONGEST_LIST)).await?;
        let mut shown: Vec<_> = list.variables.iter().map(|each| self.show_variable(&handle, each)).collect();
        let rest = list.total.saturating_sub(u64::from(start) + u64::from(LONGEST_LIST));
        if count > LONGEST_LIST && rest > 0 {
            shown.push(json!({ "name": "...", "value": format!("{rest} more"), "variablesReference": 0 }));
        }
        Ok(json!({ "variables": shown }))
    }

    async fn list(&mut self, number: u32, start: u32, count: u32) -> Result<VariableList> {
        let handle = self.handles.get(number)?;
        let remote = self.core(handle.core);
        let page = ListVariables {
            frame: Some(Count(handle.frame)),
            start: Some(Count(start)),
            count: Some(Count(count)),
            ..Default::default()
        };
        let mut list = match &handle.item {
            Item::Parts { reference, .. } => {
                remote.ask(ListVariables { of: Some(reference.clone()), ..page }).await?
            }
            Item::Globals { .. } => {
                remote.ask(ListVariables { scope: VariableScope::Globals, ..page }).await?
            }
            Item::Arguments | Item::Locals => {
                let mut all = self.list_scope(&handle, VariableScope::Locals, LONGEST_LIST).await?.variables;
                all.retain(|each| {
                    (each.kind == VariableKind::Argument) == matches!(handle.item, Item::Arguments)
                });
                let total = all.len() as u64;
                VariableList {
                    total,
                    variables: all.into_iter().skip(start as usize).take(count as usize).collect(),
                }
            }
            Item::Frame | Item::Registers(_) => return Err(mistake("that number stands for no variables")),
        };
        number_namesakes(&mut list.variables);
        let by_name = list.variables.iter().map(|each| (each.name.clone(), each.clone()));
        self.handles.listed.entry(number).or_default().extend(by_name);
        Ok(list)
    }

    /// The variable of this name among those of a handle, as it was last listed.
    pub async fn member(&mut self, number: u32, name: &str) -> Result<Variable> {
        let find = |handles: &Handles| handles.listed.get(&number)?.get(name).cloned();
        if find(&self.handles).is_none() {
            let index = name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')?.parse().ok());
            self.list(number, index.unwrap_or(0), if index.is_some() { 1 } else { LONGEST_LIST }).await?;
        }
        find(&self.handles).ok_or_else(|| mistake(format!("there is no {name} here")))
    }

    /// The protocol's `Variable`, for one that was found in the frame of `within`.
    pub fn show_variable(&mut self, within: &Handle, variable: &Variable) -> Value {
        let reference = variable.reference.clone().map(|reference| {
            let item = Item::Parts { reference, is_paged: variable.elements.is_some() };
            self.handles.add(Handle { item, ..within.clone() })
        });
        let memory = variable.points_to.or(variable.address);
        json!({
            "name": variable.name,
            "value": variable.value,
            "type": variable.type_name,
            "evaluateName": variable.expression,
            "variablesReference": reference.unwrap_or(0),
            "indexedVariables": reference.and(variable.elements).map(|count| count.min(i32::MAX as u64)),
            "memoryReference": memory.map(|address| self.reference(within.core, address.value)),
        })
    }
}
