//! A core's registers, as variables.

use decimux_model::{
    self as model, DescribeRegisters, GENERAL_GROUP, ReadRegisters, Register, RegisterFormat, WriteRegisters,
    parse_number,
};
use serde_json::{Value as Json, json};

use super::mistake;
use super::session::Session;
use super::variables::{Handle, Item};
use crate::client::Result;

fn register_text(register: &Register, bits: u128) -> String {
    let hex = model::Value::new(bits, register.bits);
    let single = |at: u32| f32::from_bits((bits >> (32 * at)) as u32);
    match (register.format, register.bits) {
        (RegisterFormat::Float, 32) => format!("{hex} ({})", single(0)),
        (RegisterFormat::Float, 64) => format!("{hex} ({})", f64::from_bits(bits as u64)),
        (RegisterFormat::FloatVector, _) => format!("{hex} {:?}", [0, 1, 2, 3].map(single)),
        _ => hex.to_string(),
    }
}

impl Session {
    /// The general bank also leads to the others.
    pub async fn registers(&mut self, core: usize, group: &str) -> Result<Vec<Json>> {
        let remote = self.core(core);
        let table = remote.ask(DescribeRegisters {}).await?.registers;
        let values = remote
            .ask(ReadRegisters { group: Some(group.to_owned()), ..Default::default() })
            .await?
            .registers;
        let mut shown: Vec<_> = table
            .iter()
            .filter_map(|register| Some(self.register(core, register, values.get(&register.name)?.value)))
            .collect();
        let mut seen = vec![GENERAL_GROUP];
        for register in table.iter().filter(|_| group == GENERAL_GROUP) {
            if !seen.contains(&register.group.as_str()) {
                seen.push(&register.group);
                let reference = self.handles.add(Handle {
                    core,
                    frame: 0,
                    item: Item::Registers(register.group.clone()),
                });
                shown.push(json!({ "name": register.group, "value": "", "variablesReference": reference }));
            }
        }
        Ok(shown)
    }

    fn register(&self, core: usize, register: &Register, bits: u128) -> Json {
        json!({
            "name": register.name,
            "value": register_text(register, bits),
            "evaluateName": format!("${}", register.name),
            "variablesReference": 0,
            "memoryReference": self.reference(core, bits as u64),
        })
    }

    async fn described(&self, core: usize, name: &str) -> Result<Register> {
        let table = self.core(core).ask(DescribeRegisters {}).await?.registers;
        let found = table.into_iter().find(|register| register.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| mistake(format!("{} has no register {name:?}", self.cores[core].name)))
    }

    pub async fn read_register(&self, core: usize, name: &str) -> Result<Json> {
        let register = self.described(core, name).await?;
        let request = ReadRegisters { names: vec![register.name.clone()], ..Default::default() };
        let value = self.core(core).ask(request).await?.registers.into_values().next();
        Ok(self.register(core, &register, value.map_or(0, |value| value.value)))
    }

    /// A number gives its bits. Any other expression is the server's to work out.
    pub async fn write_register(&self, core: usize, name: &str, value: &str) -> Result<Json> {
        let Register { name, bits, .. } = self.described(core, name).await?;
        if let Some(number) = parse_number(value.trim()) {
            let registers = [(name.clone(), model::Value::new(number, bits))].into();
            self.core(core).ask(WriteRegisters { registers, group: None }).await?;
        } else {
            let request =
                model::Assign { expression: format!("${name}"), value: value.to_owned(), frame: None };
            self.core(core).ask(request).await?;
        }
        self.read_register(core, &name).await
    }
}
