//! Where a variable is at this moment.

use gimli::{self, EvaluationResult, Piece};

use super::{DebugInfo, Expression, Frame, Location, Memory, Reader, Value, Variable};

/// A damaged expression may loop.
const MOST_OPERATIONS: u32 = 1000;
/// No variable that is put together from registers is larger.
const LARGEST_PIECE: u64 = 1024;

impl Location {
    fn at(&self, pc: u32) -> Option<&Expression> {
        match self {
            Self::Fixed(expression) => Some(expression),
            Self::Moving(list) => {
                list.iter().find(|(range, _)| range.contains(&pc.into())).map(|(_, each)| each)
            }
            Self::Constant(_) => None,
        }
    }
}

impl DebugInfo {
    pub async fn value_of(&self, variable: &Variable, frame: &Frame, memory: &impl Memory) -> Value {
        let missing = Value { type_id: variable.type_id, ..Value::default() };
        let size = self.size_of(variable.type_id).unwrap_or(0) as usize;
        if let Location::Constant(bytes) = &variable.location {
            let bytes =
                if bytes.len() == size { bytes.clone() } else { self.bytes_of(self.number_in(bytes), size) };
            return Value { bytes: Some(bytes), ..missing };
        }
        let base = self.frame_base(frame, memory).await;
        let pieces = self.evaluate(&variable.location, frame, base, memory).await.unwrap_or_default();
        match pieces[..] {
            [] => missing,
            [Piece { location: gimli::Location::Address { address }, size_in_bits: None, .. }] => {
                Value { address: Some(address as u32), ..missing }
            }
            [Piece { location: gimli::Location::Register { register }, size_in_bits: None, .. }] => Value {
                bytes: self.assemble(&pieces, size, frame, memory).await,
                register: Some(register.0.into()).filter(|_| !frame.is_caller),
                ..missing
            },
            _ => Value { bytes: self.assemble(&pieces, size, frame, memory).await, ..missing },
        }
    }

    async fn frame_base(&self, frame: &Frame, memory: &impl Memory) -> Option<u64> {
        let location = &self.function_at(frame.place())?.frame_base;
        match self.evaluate(location, frame, None, memory).await?.first()?.location {
            gimli::Location::Address { address } => Some(address),
            gimli::Location::Register { register } => frame.register(register),
            _ => None,
        }
    }

    async fn evaluate<'a>(
        &self,
        location: &'a Location,
        frame: &Frame,
        frame_base: Option<u64>,
        memory: &impl Memory,
    ) -> Option<Vec<Piece<Reader<'a>>>> {
        let Expression { bytes, encoding } = location.at(frame.place())?;
        let mut evaluation = gimli::Evaluation::new(Reader::new(bytes, self.order()), *encoding);
        evaluation.set_max_iterations(MOST_OPERATIONS);
        let mut step = evaluation.evaluate();
        loop {
            step = match step.ok()? {
                EvaluationResult::Complete => return Some(evaluation.result()),
                EvaluationResult::RequiresMemory { address, size, .. } => {
                    let bytes = memory.read(address as u32, size.into()).await.ok()?;
                    evaluation.resume_with_memory(gimli::Value::Generic(self.number_in(&bytes) as u64))
                }
                EvaluationResult::RequiresRegister { register, .. } => {
                    evaluation.resume_with_register(gimli::Value::Generic(frame.register(register)?))
                }
                EvaluationResult::RequiresFrameBase => evaluation.resume_with_frame_base(frame_base?),
                EvaluationResult::RequiresCallFrameCfa => {
                    evaluation.resume_with_call_frame_cfa(frame.base?.into())
                }
                EvaluationResult::RequiresRelocatedAddress(address) => {
                    evaluation.resume_with_relocated_address(address)
                }
                _ => return None,
            };
        }
    }

    async fn assemble(
        &self,
        pieces: &[Piece<Reader<'_>>],
        size: usize,
        frame: &Frame,
        memory: &impl Memory,
    ) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        for piece in pieces {
            let length = match piece.size_in_bits {
                None => size,
                Some(bits) if bits.is_multiple_of(8) && bits / 8 <= LARGEST_PIECE => bits as usize / 8,
                Some(_) => return None,
            };
            bytes.extend(match piece.location {
                gimli::Location::Address { address } => {
                    memory.read(address as u32, length as u32).await.ok()?
                }
                gimli::Location::Register { register } => {
                    self.bytes_of(frame.register(register)?.into(), length)
                }
                gimli::Location::Value { value } => {
                    self.bytes_of(value.to_u64(u64::MAX).ok()?.into(), length)
                }
                gimli::Location::Bytes { value } => value.to_vec(),
                _ => return None,
            });
        }
        Some(bytes)
    }
}
