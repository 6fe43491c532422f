//! The AMF3 values that AMF0's switch marker introduces. Sections are those of the AMF3 specification.

use std::rc::Rc;

use super::read::{Read, Reader, need};
use super::{AmfError, Fields, MAX_VALUES, Value};
use crate::format::cursor::Cursor;

/// What later values can refer to (2.2).
#[derive(Default)]
pub(super) struct Amf3Tables<'a> {
    strings: Vec<&'a [u8]>,
    objects: Vec<Cursor<'a>>,
    traits: Vec<Rc<Traits<'a>>>,
}

struct Traits<'a> {
    sealed: Vec<&'a [u8]>,
    dynamic: bool,
}

impl<'a> Reader<'a> {
    pub fn amf3_value(&mut self) -> Read<Value> {
        self.counted(Self::amf3_marked_value)
    }

    fn amf3_marked_value(&mut self) -> Read<Value> {
        let place = self.input;
        Ok(match need(self.input.u8())? {
            0 => Value::Undefined,
            1 => Value::Null,
            2 => Value::Boolean(false),
            3 => Value::Boolean(true),
            4 => Value::Number((((self.u29()? << 3) as i32) >> 3).into()),
            5 => Value::Number(need(self.input.f64())?),
            6 => {
                let bytes = self.amf3_string()?;
                Value::String(self.owned_text(bytes)?)
            }
            marker @ 7..=12 => {
                let head = self.u29()? as usize;
                if head & 1 == 0 {
                    return self.repeat(self.amf3.objects.get(head >> 1).copied(), Self::amf3_value);
                }
                if !self.repeating {
                    self.amf3.objects.push(place);
                }
                self.amf3_object(marker, head >> 1)?
            }
            other => return Err(AmfError::UnknownType(other)),
        })
    }

    fn amf3_object(&mut self, marker: u8, head: usize) -> Read<Value> {
        Ok(match marker {
            8 => Value::Date(need(self.input.f64())?),
            9 => {
                let mut named = self.named_values()?;
                let dense = (0..head).map(|_| self.amf3_value()).collect::<Read<Vec<_>>>()?;
                if named.is_empty() {
                    return Ok(Value::Array(dense));
                }
                named.extend(dense.into_iter().enumerate().map(|(index, value)| (index.to_string(), value)));
                Value::EcmaArray(named)
            }
            10 => {
                let traits = self.traits(head)?;
                let mut fields = Vec::new();
                for name in &traits.sealed {
                    fields.push((self.owned_text(name)?, self.amf3_value()?));
                }
                if traits.dynamic {
                    fields.extend(self.named_values()?);
                }
                Value::Object(fields)
            }
            // A byte array, which AMF0 has no value for.
            12 => need(self.input.take(head)).map(|_| Value::Unsupported)?,
            _ => Value::Xml(self.text(head)?),
        })
    }

    /// Section 3.12.
    fn traits(&mut self, head: usize) -> Read<Rc<Traits<'a>>> {
        if head & 1 == 0 {
            return self.amf3.traits.get(head >> 1).cloned().ok_or(AmfError::BadReference);
        }
        // Only the class's own code can read an externalizable object.
        if head & 2 != 0 {
            return Err(AmfError::UnknownType(10));
        }
        if head >> 3 > MAX_VALUES {
            return Err(AmfError::TooLarge);
        }
        let _class = self.amf3_string()?;
        let sealed = (0..head >> 3).map(|_| self.amf3_string()).collect::<Read<_>>()?;
        let traits = Rc::new(Traits { sealed, dynamic: head & 4 != 0 });
        if !self.repeating {
            self.amf3.traits.push(traits.clone());
        }
        Ok(traits)
    }

    fn named_values(&mut self) -> Read<Fields> {
        let mut fields = Vec::new();
        loop {
            match self.amf3_string()? {
                [] => return Ok(fields),
                name => fields.push((self.owned_text(name)?, self.amf3_value()?)),
            }
        }
    }

    fn amf3_string(&mut self) -> Read<&'a [u8]> {
        let head = self.u29()? as usize;
        if head & 1 == 0 {
            return self.amf3.strings.get(head >> 1).copied().ok_or(AmfError::BadReference);
        }
        let bytes = need(self.input.take(head >> 1))?;
        if !bytes.is_empty() && !self.repeating {
            self.amf3.strings.push(bytes);
        }
        Ok(bytes)
    }

    /// Section 1.3.1: up to three bytes of seven bits, then one of eight.
    fn u29(&mut self) -> Read<u32> {
        let mut value = 0;
        for _ in 0..3 {
            let byte = need(self.input.u8())?;
            value = value << 7 | u32::from(byte & 0x7f);
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Ok(value << 8 | u32::from(need(self.input.u8())?))
    }
}
