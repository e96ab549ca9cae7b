//! What the user types: expressions, new values, data to watch, and lines for the target's console.

use decimux_model::{
    Assign, Capability, Count, Evaluate, Locate, Location, Variable, WriteConsole, parse_number,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::mistake;
use super::session::Session;
use super::transport::Editor;
use super::variables::{Handle, Item};
use super::wishes::DataId;
use crate::client::Result;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Expression {
    expression: String,
    frame_id: Option<u32>,
}

#[derive(Deserialize)]
pub struct SetExpression {
    #[serde(flatten)]
    target: Expression,
    value: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SetVariable {
    variables_reference: u32,
    name: String,
    value: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DataBreakpointInfo {
    /// Without one, `name` is an expression.
    variables_reference: Option<u32>,
    name: String,
    frame_id: Option<u32>,
}

/// The line for the target's console, if that is what an `evaluate` holds.
pub fn typed_line(arguments: &Value) -> Option<&str> {
    let line = arguments["expression"].as_str()?.trim().strip_prefix('>')?;
    (arguments["context"] == "repl").then(|| line.strip_prefix(' ').unwrap_or(line))
}

fn is_name(text: &str) -> bool {
    text.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// A variable as the answer to a request, which has its value under this key.
fn as_answer(mut variable: Value, key: &str) -> Value {
    variable[key] = variable["value"].take();
    variable["name"].take();
    variable["evaluateName"].take();
    variable
}

impl Session {
    /// Without a frame, names are looked up where the main core stands.
    fn frame(&self, id: Option<u32>) -> Result<Handle> {
        id.map_or(Ok(Handle { core: self.main, frame: 0, item: Item::Frame }), |id| self.handles.get(id))
    }

    async fn value_of(&self, handle: &Handle, expression: &str) -> Result<Variable> {
        let frame = (handle.frame > 0).then_some(Count(handle.frame));
        self.core(handle.core).ask(Evaluate { expression: expression.to_owned(), frame }).await
    }

    pub async fn evaluate(&mut self, request: Expression) -> Result<Value> {
        let handle = self.frame(request.frame_id)?;
        let text = request.expression.trim();
        // A register alone is shown as in its scope.
        if let Some(name) = text.strip_prefix('$').filter(|&name| is_name(name) && handle.frame == 0)
            && let Ok(register) = self.read_register(handle.core, name).await
        {
            return Ok(as_answer(register, "result"));
        }
        let error = match self.value_of(&handle, text).await {
            Ok(variable) => {
                let mut shown = self.show_variable(&handle, &variable);
                if let Some(number) = parse_number(text).and_then(|number| u64::try_from(number).ok()) {
                    shown["memoryReference"] = self.reference(handle.core, number).into();
                }
                return Ok(as_answer(shown, "result"));
            }
            Err(error) => error,
        };
        // A symbol without a type still has an address, which opens a memory view.
        let Some(address) = text.parse().ok().filter(|_| is_name(text)) else { return Err(error) };
        let address = self.core(handle.core).ask(Locate { address }).await.map_err(|_| error)?.address;
        Ok(json!({
            "result": format!("<a symbol at {address}>"),
            "variablesReference": 0,
            "memoryReference": self.reference(handle.core, address.value),
        }))
    }

    pub async fn type_line(&mut self, editor: &mut Editor, arguments: &Value) -> Result<Value> {
        self.take_control(editor).await?;
        let text = typed_line(arguments).map(|line| format!("{line}\n"));
        self.remote.ask(WriteConsole { text, ..Default::default() }).await?;
        Ok(json!({ "result": "", "variablesReference": 0 }))
    }

    async fn assign(&mut self, handle: &Handle, expression: String, value: String) -> Result<Value> {
        let frame = (handle.frame > 0).then_some(Count(handle.frame));
        let variable = self.core(handle.core).ask(Assign { expression, value, frame }).await?;
        Ok(as_answer(self.show_variable(handle, &variable), "value"))
    }

    pub async fn set_expression(&mut self, editor: &mut Editor, request: SetExpression) -> Result<Value> {
        let handle = self.frame(request.target.frame_id)?;
        self.take_control(editor).await?;
        self.assign(&handle, request.target.expression, request.value).await
    }

    pub async fn set_variable(&mut self, editor: &mut Editor, request: SetVariable) -> Result<Value> {
        let SetVariable { variables_reference, name, value } = request;
        let handle = self.handles.get(variables_reference)?;
        self.take_control(editor).await?;
        if matches!(handle.item, Item::Registers(_)) {
            return Ok(as_answer(self.write_register(handle.core, &name, &value).await?, "value"));
        }
        let expression = self.member(variables_reference, &name).await?.expression;
        let expression = expression
            .ok_or_else(|| mistake(format!("{name} cannot be changed, as no expression names it here")))?;
        self.assign(&handle, expression, value).await
    }

    pub async fn data_breakpoint_info(&mut self, request: DataBreakpointInfo) -> Result<Value> {
        let container = request.variables_reference.filter(|&number| number > 0);
        let handle = self.frame(container.or(request.frame_id))?;
        let name = &request.name;
        let refusal = |reason: String| Ok(json!({ "dataId": null, "description": reason }));
        if let Some(reason) = self.cores[handle.core].unsupported.get(&Capability::Watchpoints) {
            return refusal(format!("{} cannot set watchpoints: {reason}", self.cores[handle.core].name));
        }
        let variable = match container {
            Some(_) if matches!(handle.item, Item::Registers(_)) => {
                Err(mistake("a register cannot be watched"))
            }
            Some(number) => self.member(number, name).await,
            None => self.value_of(&handle, name).await,
        };
        let (expression, address, size) = match variable {
            Ok(Variable { expression, address: Some(address), size: Some(size), .. }) => {
                (expression, address, size)
            }
            Ok(_) => return refusal(format!("{name} has no bytes of its own in memory")),
            Err(error) => return refusal(error.to_string()),
        };
        // By its symbol, a global is found again in a new build.
        let remote = self.core(handle.core);
        let mut place = Location::Address(address.value);
        if let Some(symbol) = remote.ask(Locate { address: place.clone() }).await?.symbol.map(Location::Named)
            && remote
                .ask(Locate { address: symbol.clone() })
                .await
                .is_ok_and(|found| found.address == address)
        {
            place = symbol;
        }
        let core = self.cores[handle.core].name.clone();
        let length = u32::try_from(size).unwrap_or(u32::MAX);
        Ok(json!({
            "description": format!("{} ({size} bytes at {address})", expression.as_ref().unwrap_or(name)),
            "accessTypes": ["write", "read", "readWrite"],
            "canPersist": matches!(place, Location::Named(_)),
            "dataId": DataId { core, length, place }.to_string(),
        }))
    }
}
