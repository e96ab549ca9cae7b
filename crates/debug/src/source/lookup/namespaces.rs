//! Searching classes, namespaces and files, from the innermost outwards.

use decimux_model::{Error, Result};

use super::locals::{declared_in, named_in};
use super::{Path, Wanted, prefer};
use crate::source::dwarf::{Die, Key, Language, canonical};
use crate::source::instances::{is_in_program, is_original, spellings};
use crate::source::scope::Scope;
use crate::source::types::Kind;
use crate::source::values::Known;

const IMPORTS: [gimli::DwTag; 2] = [gimli::DW_TAG_imported_module, gimli::DW_TAG_imported_declaration];
/// A lambda may lie in another, and a namespace may use one that uses a third.
const MOST_HOPS: usize = 4;

fn namespace_used_by(directive: &Die) -> Option<Die> {
    directive.follow(gimli::DW_AT_import).filter(|_| directive.tag == gimli::DW_TAG_imported_module)
}

/// What a `using` declaration or a namespace alias brings in, if it has this name.
fn imported_as(import: &Die, name: &str, wanted: Wanted) -> Option<Die> {
    let target =
        import.follow(gimli::DW_AT_import).filter(|_| import.tag == gimli::DW_TAG_imported_declaration)?;
    // A function's declaration has no address.
    let is_usable = wanted.accepts(&target) && target.tag != gimli::DW_TAG_subprogram;
    (is_usable && import.name().or_else(|| target.name())? == name).then_some(target)
}

impl Scope<'_> {
    /// The entries that a path may mean. They are all equally near.
    pub(super) fn search(&self, path: &Path, wanted: Wanted) -> Result<Vec<Die>> {
        self.spend(10)?;
        if let Some(file) = &path.file {
            return self.in_file(file, path, wanted);
        }
        let Some(parent) = path.parent() else {
            return Ok(match path.is_absolute {
                true => self.in_namespace(Key::ROOT, &[], &path.name, wanted),
                false => self.unqualified(&path.name, wanted)?,
            });
        };
        let mut scopes = self.search(&parent, Wanted::Scope)?;
        scopes.dedup_by(|one, other| one.tag == gimli::DW_TAG_namespace && one.key() == other.key());
        let mut found = Vec::new();
        for scope in scopes {
            found.extend(self.within(&scope, &path.name, wanted)?);
        }
        Ok(found)
    }

    /// An entry of the unit that the frame's function was written in.
    fn home(&self) -> Option<Die> {
        Some(self.blocks.last()?.declaration())
    }

    fn unqualified(&self, name: &str, wanted: Wanted) -> Known<Vec<Die>> {
        let mut directives = Vec::new();
        for block in &self.blocks {
            let imports: Vec<_> =
                declared_in(block).into_iter().filter(|die| IMPORTS.contains(&die.tag)).collect();
            let imported = || imports.iter().find_map(|import| imported_as(import, name, wanted));
            if let Some(die) = named_in(block, name, wanted).or_else(imported) {
                return Ok(vec![die]);
            }
            directives.extend(imports.iter().filter_map(namespace_used_by));
        }
        for scope in self.enclosing_scopes() {
            let found = if scope.tag == gimli::DW_TAG_namespace {
                let key = scope.key();
                directives.extend(self.imports_of(key).iter().filter_map(namespace_used_by));
                // The names that a directive brings count as those of the namespace around both it and them.
                let is_inside = |used: &&Die| used.scopes().iter().any(|outer| outer.key() == key);
                let used: Vec<_> = directives.iter().filter(is_inside).cloned().collect();
                self.in_namespace_using(key, used, name, wanted)
            } else {
                self.within(&scope, name, wanted)?
            };
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Ok(self.in_namespace(Key::ROOT, &directives, name, wanted))
    }

    /// The classes and namespaces around the frame's function, innermost first.
    fn enclosing_scopes(&self) -> Vec<Die> {
        let mut scopes = Vec::new();
        let mut function = self.home();
        for _ in 0..MOST_HOPS {
            let Some(inner) = function else { break };
            scopes.extend(inner.scopes());
            let outward = std::iter::successors(inner.parent(), Die::parent);
            function =
                outward.take(64).find(|die| die.tag == gimli::DW_TAG_subprogram).map(|die| die.declaration());
        }
        scopes
    }

    /// The `using` lines of a namespace that the current unit has.
    fn imports_of(&self, namespace: Key) -> Vec<Die> {
        let placed = |import: Die| {
            let parent = import.parent()?;
            match parent.tag {
                gimli::DW_TAG_namespace => Some((parent.key(), import)),
                gimli::DW_TAG_compile_unit => Some((Key::ROOT, import)),
                _ => None,
            }
        };
        let all = self.imports.get_or_init(|| {
            let root =
                self.home().filter(|home| home.language() == Language::Cpp).and_then(|home| home.root());
            root.iter().flat_map(|root| root.descendants(&IMPORTS)).filter_map(placed).collect()
        });
        all.iter().filter(|(key, _)| *key == namespace).map(|(_, import)| import.clone()).collect()
    }

    /// A member of a namespace, a class or its bases, an enum, or a function.
    fn within(&self, scope: &Die, name: &str, wanted: Wanted) -> Known<Vec<Die>> {
        if scope.tag == gimli::DW_TAG_namespace {
            return Ok(self.in_namespace(scope.key(), &[], name, wanted));
        }
        if scope.tag == gimli::DW_TAG_subprogram {
            // Its other variables belong to a frame.
            let is_static = |die: &Die| {
                wanted != Wanted::Value
                    || die.with(gimli::DW_AT_location).is_some_and(|die| die.fixed_address().is_some())
            };
            return Ok(named_in(scope, name, wanted).filter(is_static).into_iter().collect());
        }
        let (Kind::Record(class) | Kind::Enum { die: class, .. }) = self.read_type(scope).kind else {
            return Ok(Vec::new());
        };
        // Within a class its own name means the class, and not its constructors.
        if class.name().is_some_and(|own| spellings(&own).contains(&canonical(name))) {
            return Ok(wanted.accepts(&class).then_some(class).into_iter().collect());
        }
        let is_field = |die: &Die| die.tag == gimli::DW_TAG_member && !die.has(gimli::DW_AT_declaration);
        if let Some(member) = named_in(&class, name, wanted) {
            return Ok(if is_field(&member) { Vec::new() } else { vec![member] });
        }
        let mut found =
            if class.name().is_some() { self.in_program(class.key(), name, wanted) } else { Vec::new() };
        if found.is_empty() {
            for base in class
                .children_tagged(gimli::DW_TAG_inheritance)
                .filter_map(|base| base.follow(gimli::DW_AT_type))
            {
                found.extend(self.nested(|| self.within(&base, name, wanted))?);
            }
        }
        Ok(found)
    }

    /// `used` are the namespaces that directives in inner scopes have brought in.
    fn in_namespace(&self, namespace: Key, used: &[Die], name: &str, wanted: Wanted) -> Vec<Die> {
        let own = self.imports_of(namespace);
        let used = own.iter().filter_map(namespace_used_by).chain(used.iter().cloned()).collect();
        self.in_namespace_using(namespace, used, name, wanted)
    }

    /// What the current unit declares comes before what others do.
    fn in_namespace_using(&self, namespace: Key, used: Vec<Die>, name: &str, wanted: Wanted) -> Vec<Die> {
        let mut found = self.in_unit(namespace, name, wanted);
        if found.is_empty() {
            found.extend(
                self.imports_of(namespace).iter().filter_map(|import| imported_as(import, name, wanted)),
            );
        }
        if !found.is_empty() {
            return found;
        }
        let mut keys: Vec<_> = used.iter().map(Die::key).collect();
        for _ in 0..MOST_HOPS {
            keys.sort_unstable();
            keys.dedup();
            keys.truncate(32);
            let further = keys.iter().flat_map(|&key| self.imports_of(key));
            let further: Vec<_> = further
                .filter_map(|import| Some(namespace_used_by(&import)?.key()))
                .filter(|key| !keys.contains(key))
                .collect();
            if further.is_empty() {
                break;
            }
            keys.extend(further);
        }
        found.extend(keys.iter().flat_map(|&key| self.in_unit(key, name, wanted)));
        if found.is_empty() {
            found = self.in_program(namespace, name, wanted);
        }
        if found.is_empty() {
            found.extend(keys.iter().flat_map(|&key| self.in_program(key, name, wanted)));
        }
        found
    }

    fn in_unit(&self, scope: Key, name: &str, wanted: Wanted) -> Vec<Die> {
        self.home().map_or_else(Vec::new, |home| self.beside(&home, scope, name, wanted))
    }

    fn beside(&self, near: &Die, scope: Key, name: &str, wanted: Wanted) -> Vec<Die> {
        let meanings = wanted.meanings().iter();
        let entries = meanings.flat_map(|&meaning| self.index().find_near(near, scope.child(name), meaning));
        let mut found: Vec<_> = entries.filter(|die| wanted.accepts(die)).collect();
        if found.is_empty() {
            found = self.functions(scope, name, wanted);
            found.retain(|function| function.declaration().shares_unit_with(near));
        }
        found
    }

    fn in_program(&self, scope: Key, name: &str, wanted: Wanted) -> Vec<Die> {
        let entries =
            wanted.meanings().iter().flat_map(|&meaning| self.index().find(scope.child(name), meaning));
        entries.filter(|die| wanted.accepts(die)).chain(self.functions(scope, name, wanted)).collect()
    }

    fn functions(&self, scope: Key, name: &str, wanted: Wanted) -> Vec<Die> {
        if !matches!(wanted, Wanted::Value | Wanted::Scope) {
            return Vec::new();
        }
        let squeezed = canonical(name);
        let is_meant = |die: &Die| {
            die.scope_key() == scope
                && is_in_program(self.context.symbols, die)
                && die.name().is_some_and(|own| spellings(&own).contains(&squeezed))
        };
        let mut found: Vec<_> = self.index().functions_named(scope, name).filter(is_meant).collect();
        prefer(&mut found, |function| is_original(self.context.symbols, function));
        found
    }

    fn in_file(&self, file: &str, path: &Path, wanted: Wanted) -> Result<Vec<Die>> {
        let suffix = format!("/{}", file.replace('\\', "/").trim_start_matches("./").trim_start_matches('/'));
        let is_meant = |path: &str| format!("/{path}").ends_with(&suffix);
        let scope = path.scopes.iter().fold(Key::ROOT, |scope, name| scope.child(name));
        let units = self.index().units.iter().filter(|(path, _)| is_meant(path)).take(256);
        let roots: Vec<_> = units.filter_map(|&(_, id)| self.index().die(id)).collect();
        if !roots.is_empty() {
            return Ok(roots.iter().flat_map(|root| self.beside(root, scope, &path.name, wanted)).collect());
        }
        // A header has no unit of its own.
        let mut found = self.in_program(scope, &path.name, wanted);
        found.retain(|die| {
            die.source_line(gimli::DW_AT_decl_file, gimli::DW_AT_decl_line)
                .is_some_and(|at| is_meant(&at.file))
        });
        if found.is_empty() && !self.context.symbols.files().iter().any(|path| is_meant(path)) {
            return Err(Error::bad_request(format!("the program has no source file {file:?}")));
        }
        Ok(found)
    }
}
