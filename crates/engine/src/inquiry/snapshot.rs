//! The registers and memory that have been fetched for one question, and those that it has missed.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use decimux_arch::Region;
use decimux_debug::Machine;
use decimux_model::{Error, Register, Result};

use crate::CoreInfo;

/// An address and a length.
pub type Extent = (u64, u32);

/// What a question has asked for in vain.
#[derive(Default)]
pub struct Missed {
    pub registers: Vec<Register>,
    pub memory: BTreeSet<Extent>,
}

pub struct Snapshot {
    core: Arc<CoreInfo>,
    is_running: bool,
    pub registers: HashMap<String, Result<u128>>,
    bytes: HashMap<u64, u8>,
    pub unreadable: HashMap<Extent, Error>,
    /// Nothing more is fetched, for this reason.
    pub limit: Option<Error>,
    pub missed: RefCell<Missed>,
}

impl Snapshot {
    pub fn new(core: Arc<CoreInfo>, is_running: bool) -> Self {
        Self {
            core,
            is_running,
            registers: HashMap::new(),
            bytes: HashMap::new(),
            unreadable: HashMap::new(),
            limit: None,
            missed: RefCell::default(),
        }
    }

    pub fn keep(&mut self, address: u64, bytes: &[u8]) {
        self.bytes.extend((address..=u64::MAX).zip(bytes.iter().copied()));
    }

    /// Notes a miss, unless nothing more is fetched.
    fn miss(&self, note: impl FnOnce(&mut Missed)) -> Error {
        self.limit.clone().unwrap_or_else(|| {
            note(&mut self.missed.borrow_mut());
            Error::internal("it has not been fetched")
        })
    }
}

impl Machine for Snapshot {
    fn register(&self, name: &str) -> Result<u128> {
        let register = self.core.register(name);
        let register = register
            .ok_or_else(|| Error::bad_request(format!("{} has no register {name}", self.core.name)))?;
        if self.is_running {
            return Err(Error::wrong_state("the core is running"));
        }
        let note = |missed: &mut Missed| {
            if !missed.registers.contains(register) {
                missed.registers.push(register.clone());
            }
        };
        self.registers.get(name).cloned().unwrap_or_else(|| Err(self.miss(note)))
    }

    fn read(&self, address: u64, length: u32) -> Result<Vec<u8>> {
        let arch = &self.core.arch;
        arch.check_range(address, length.into())?;
        if length > 0 && arch.region(address, length) == Region::Io {
            let address = arch.address(address);
            return Err(Error::bad_request(format!(
                "{address} is among I/O registers, where a read has effects"
            )));
        }
        let known = (0..length).map(|offset| self.bytes.get(&(address + u64::from(offset))).copied());
        known.collect::<Option<_>>().ok_or_else(|| match self.unreadable.get(&(address, length)) {
            Some(error) => error.clone(),
            None => self.miss(|missed| missed.memory.extend([(address, length)])),
        })
    }
}
