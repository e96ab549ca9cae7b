//! C++ objects: their bases, and the class that each really has.

use super::{Known, Place, Value};
use crate::source::dwarf::{Die, Key, Language, Meaning};
use crate::source::scope::Scope;
use crate::source::types::Type;

/// Each unit has its own entry for a class.
fn is_same_class(one: &Die, other: &Die) -> bool {
    one == other || (one.name().is_some() && one.key() == other.key())
}

impl Scope<'_> {
    /// The parts of an object that are of a class: the object itself, or its bases.
    pub fn bases_of_class(&self, object: &Value, class: &Die) -> Known<Vec<Value>> {
        let Some(record) = object.of.record() else { return Ok(Vec::new()) };
        if is_same_class(record, class) {
            return Ok(vec![object.clone()]);
        }
        let mut found: Vec<Value> = Vec::new();
        for die in record.children_tagged(gimli::DW_TAG_inheritance) {
            found.extend(self.nested(|| self.bases_of_class(&self.field(object, &die), class))?);
        }
        // A virtual base is reached by several ways.
        found.dedup_by(|one, other| one.address() == other.address() && one.offset == other.offset);
        Ok(found)
    }

    fn has_vtable(&self, record: &Die) -> Known<bool> {
        for die in record.children() {
            let has_one = match die.tag {
                gimli::DW_TAG_member => {
                    die.text(gimli::DW_AT_name).is_some_and(|name| name.starts_with(b"_vptr"))
                }
                gimli::DW_TAG_inheritance => {
                    let base = self.type_of(&die);
                    die.has(gimli::DW_AT_virtuality)
                        || base.record().map_or(Ok(false), |base| self.nested(|| self.has_vtable(base)))?
                }
                _ => false,
            };
            if has_one {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The whole object that this is a base of, if the symbol of its vtable names another class.
    pub fn most_derived(&self, object: &Value) -> Option<Value> {
        let record = object.of.record().filter(|record| record.language() == Language::Cpp)?;
        let address = object.address().filter(|&address| address != 0)?;
        // Clang leaves a base undefined if no unit has its vtable.
        (record.has(gimli::DW_AT_declaration) || self.has_vtable(record).ok()?).then_some(())?;
        let size = self.pointer_size();
        let word = |at| self.bits(&Value::new(Type::integer(size, false), Ok(Place::Memory(at)))).ok();
        let vtable = word(address)? as u64;
        // The pointer leads past the offset and the type information, which may be all that the table has.
        let (symbol, _) = self.context.symbols.covering(vtable.checked_sub(1)?)?;
        let name = symbol.name.strip_prefix("vtable for ");
        let name = name.or_else(|| symbol.name.strip_prefix("{vtable(")?.strip_suffix(")}"))?;
        let key = Key::of(name);
        if key == record.key() {
            return None;
        }
        let mut classes = self
            .index()
            .find(key, Meaning::Type)
            .filter(|die| die.is_record() && die.has(gimli::DW_AT_byte_size));
        let class = classes.next().filter(|_| classes.next().is_none())?;
        let to_top = word(vtable.checked_sub(2 * size)?)? as u64;
        let top = address.wrapping_add(to_top) & self.context.arch.last_address();
        let whole = Value::new(self.read_type(&class), Ok(Place::Memory(top)));
        // A stale or wild pointer may lead to an object of an unrelated class.
        let bases = self.bases_of_class(&whole, record).ok()?;
        bases.iter().any(|base| base.address() == Some(address)).then_some(whole)
    }
}
