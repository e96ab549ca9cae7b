//! Converting a value to another type.

use decimux_model::{Error, Result};

use crate::source::scope::Scope;
use crate::source::types::{Kind, Type};
use crate::source::values::{Known, Place, Value, signed};

impl Scope<'_> {
    pub fn float_value(&self, of: Type, number: Known<f64>) -> Value {
        let is_single = of.bits() == 32;
        let bits =
            |number: f64| if is_single { (number as f32).to_bits().into() } else { number.to_bits().into() };
        self.scalar(of, number.map(bits))
    }

    /// An array or a function as a pointer to it. Other values stay as they are.
    pub fn decayed(&self, value: &Value) -> Result<Value> {
        match &value.of.kind {
            Kind::Array(element, _) => self.address_of(&self.part(value, Type::clone(element), Ok(0))),
            Kind::Function(_) => {
                // A pointer to Thumb code has its lowest bit set.
                let symbols = self.context.symbols;
                let code = |address: u64| {
                    Place::Memory(address | u64::from(symbols.is_thumb(address) == Some(true)))
                };
                self.address_of(&Value {
                    place: value.address().map_or(value.place.clone(), code),
                    ..value.clone()
                })
            }
            _ => Ok(value.clone()),
        }
    }

    pub fn cast(&self, value: &Value, to: Type) -> Result<Value> {
        let refusal = |to: &Type| {
            Error::bad_request(format!(
                "{} cannot be converted to {}",
                self.type_name(&value.of),
                self.type_name(to)
            ))
        };
        if !to.is_scalar() {
            let is_array = |of: &Type| matches!(of.kind, Kind::Array(..));
            if is_array(&to) && is_array(&value.of) && to.size.as_ref().ok() <= value.of.size.as_ref().ok() {
                return Ok(Value { of: to, ..value.clone() });
            }
            return self.as_class(value, &to)?.ok_or_else(|| refusal(&to));
        }
        let from = self.decayed(value)?;
        match &to.kind {
            _ if !from.of.is_scalar() => {
                Err(if let Kind::Opaque(why) = from.of.kind { why.into() } else { refusal(&to) })
            }
            Kind::Bool => Ok(self.scalar(to, self.truth(&from)?.map(u128::from))),
            Kind::Float if from.of.pointee().is_some() => Err(refusal(&to)),
            // Going through a double would round twice.
            Kind::Float if to.bits() == 32 && from.of.is_integral() && from.of.bits() < 128 => {
                Ok(self.float_value(to, self.integer(&from).map(|number| (number as f32).into())))
            }
            Kind::Float => Ok(self.float_value(to, self.float(&from))),
            Kind::Pointer(_) if from.of.is_float() => Err(refusal(&to)),
            Kind::Pointer(_) => self.as_pointer(&from, to),
            _ if from.of.is_float() => self.truncated(&from, to),
            _ => Ok(self.scalar(to, self.integer(&from).map(|number| number as u128))),
        }
    }

    fn truncated(&self, float: &Value, to: Type) -> Result<Value> {
        let number = self.float(float);
        let span = 2_f64.powi(to.bits() as i32);
        let range = if to.is_signed() { -span / 2.0..span / 2.0 } else { 0.0..span };
        match number {
            Ok(number) if !range.contains(&number.trunc()) => {
                let why = format!("{number:?} does not fit in {}", self.type_name(&to));
                self.undefined(to, why)
            }
            _ => Ok(self.scalar(
                to,
                number.map(|number| if number < 0.0 { number as i128 as u128 } else { number as u128 }),
            )),
        }
    }

    fn as_pointer(&self, from: &Value, to: Type) -> Result<Value> {
        let number = self.integer(from);
        if let Ok(number) = number {
            // A register that is wider than an address holds its sign in the rest.
            let bits = self.context.arch.address_bits();
            let is_extended =
                signed(number as u128, bits) == signed(number as u128, from.of.bits().max(bits));
            if number >> bits != 0 && !is_extended {
                return self.undefined(to, format!("the address {number:#x} does not fit in {bits} bits"));
            }
        }
        if let (Some(source), Some(target)) = (from.of.pointee(), to.pointee())
            && !matches!(number, Ok(0))
            && let Some(object) = self.as_class(&self.target(from, source), target)?
        {
            return self.address_of(&object).map(|pointer| Value { of: to, ..pointer });
        }
        Ok(self.scalar(to, number.map(|number| number as u128)))
    }

    /// An object as one of its bases, or as a class that is derived from its own. `None` if they are unrelated.
    fn as_class(&self, object: &Value, to: &Type) -> Result<Option<Value>> {
        let (Some(own), Some(class)) = (object.of.record(), to.record()) else { return Ok(None) };
        let single = |mut found: Vec<Value>| match found.len() {
            ..=1 => Ok(found.pop()),
            _ => Err(Error::bad_request("the cast is ambiguous, since the class has that base twice")),
        };
        if let Some(base) = single(self.bases_of_class(object, class)?)? {
            return Ok(Some(Value { of: to.clone(), ..base }));
        }
        let sample = Value::new(to.clone(), Ok(Place::Memory(0)));
        let bases = self.dry(|| self.bases_of_class(&sample, own))?;
        let offset = match &bases[..] {
            [] => return Ok(None),
            [base] => base.address(),
            _ => None,
        };
        if let Some(offset) = offset {
            return Ok(Some(self.part(object, to.clone(), Ok(-8 * i128::from(offset)))));
        }
        // Only the object itself tells where a virtual or a repeated base lies.
        let whole =
            self.most_derived(object).map_or(Ok(Vec::new()), |whole| self.bases_of_class(&whole, class))?;
        let unknown =
            || crate::source::values::Absent::because("the object is not known to be of that class");
        Ok(Some(single(whole)?.unwrap_or_else(|| Value::new(to.clone(), Err(unknown())))))
    }
}
