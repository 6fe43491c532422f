//! Reading AMF0 from a peer that is not trusted.

use super::amf3::Amf3Tables;
use super::{AmfError, Fields, MAX_DEPTH, MAX_GROWTH, MAX_TEXT_BYTES, MAX_VALUES, Value, marker};
use crate::format::cursor::Cursor;

pub(super) type Read<T> = Result<T, AmfError>;

pub fn decode(bytes: &[u8]) -> Read<Vec<Value>> {
    let mut reader = Reader {
        input: Cursor(bytes),
        values_left: MAX_VALUES.min(bytes.len() * MAX_GROWTH),
        text_bytes_left: MAX_TEXT_BYTES.min(bytes.len() * MAX_GROWTH),
        depth: 0,
        repeating: false,
        objects: Vec::new(),
        amf3: Amf3Tables::default(),
    };
    let mut values = Vec::new();
    while !reader.input.0.is_empty() {
        values.push(reader.value()?);
    }
    Ok(values)
}

pub(super) struct Reader<'a> {
    pub input: Cursor<'a>,
    values_left: usize,
    text_bytes_left: usize,
    depth: usize,
    /// Whether a reference is being followed; what is read then enters no table again.
    pub repeating: bool,
    /// Where each object began. A reference reads it again, so the limits count the copy too.
    objects: Vec<Cursor<'a>>,
    pub amf3: Amf3Tables<'a>,
}

pub(super) fn need<T>(field: Option<T>) -> Read<T> {
    field.ok_or(AmfError::Truncated)
}

impl<'a> Reader<'a> {
    /// Reads one value with `read`, within the limits.
    pub fn counted(&mut self, read: fn(&mut Self) -> Read<Value>) -> Read<Value> {
        self.values_left = self.values_left.checked_sub(1).ok_or(AmfError::TooLarge)?;
        if self.depth == MAX_DEPTH {
            return Err(AmfError::TooDeep);
        }
        self.depth += 1;
        let value = read(self);
        self.depth -= 1;
        value
    }

    /// Reads again, with `read`, the value at `place`.
    pub fn repeat(&mut self, place: Option<Cursor<'a>>, read: fn(&mut Self) -> Read<Value>) -> Read<Value> {
        let resume = (self.input, self.repeating);
        (self.input, self.repeating) = (place.ok_or(AmfError::BadReference)?, true);
        let value = read(self);
        (self.input, self.repeating) = resume;
        value
    }

    pub fn owned_text(&mut self, bytes: &[u8]) -> Read<String> {
        self.text_bytes_left = self.text_bytes_left.checked_sub(bytes.len()).ok_or(AmfError::TooLarge)?;
        Ok(String::from_utf8_lossy(bytes).into_owned())
    }

    fn value(&mut self) -> Read<Value> {
        self.counted(Self::marked_value)
    }

    fn marked_value(&mut self) -> Read<Value> {
        use marker::*;
        let place = self.input;
        let marker = need(self.input.u8())?;
        if matches!(marker, OBJECT | ECMA_ARRAY | STRICT_ARRAY | TYPED_OBJECT) && !self.repeating {
            self.objects.push(place);
        }
        Ok(match marker {
            NUMBER => Value::Number(need(self.input.f64())?),
            BOOLEAN => Value::Boolean(need(self.input.u8())? != 0),
            STRING => Value::String(self.short_text()?),
            LONG_STRING => Value::String(self.long_text()?),
            XML => Value::Xml(self.long_text()?),
            NULL => Value::Null,
            UNDEFINED => Value::Undefined,
            UNSUPPORTED => Value::Unsupported,
            OBJECT => Value::Object(self.fields()?),
            TYPED_OBJECT => Value::TypedObject(self.short_text()?, self.fields()?),
            ECMA_ARRAY => {
                // Encoders get the count wrong, so only the end mark is believed.
                need(self.input.u32())?;
                Value::EcmaArray(self.fields()?)
            }
            STRICT_ARRAY => {
                let count = need(self.input.u32())?;
                Value::Array((0..count).map(|_| self.value()).collect::<Read<_>>()?)
            }
            DATE => {
                let millis = need(self.input.f64())?;
                need(self.input.u16())?;
                Value::Date(millis)
            }
            REFERENCE => {
                let index = need(self.input.u16())?;
                self.repeat(self.objects.get(usize::from(index)).copied(), Self::value)?
            }
            AMF3 => self.amf3_value()?,
            other => return Err(AmfError::UnknownType(other)),
        })
    }

    fn fields(&mut self) -> Read<Fields> {
        let mut fields = Vec::new();
        // Some encoders leave the end mark off the last object of a message.
        while !self.input.0.is_empty() {
            if let Some(rest) = self.input.0.strip_prefix(&[0, 0, marker::OBJECT_END]) {
                self.input.0 = rest;
                break;
            }
            fields.push((self.short_text()?, self.value()?));
        }
        Ok(fields)
    }

    fn short_text(&mut self) -> Read<String> {
        let length = need(self.input.u16())?;
        self.text(length.into())
    }

    fn long_text(&mut self) -> Read<String> {
        let length = need(self.input.u32())?;
        self.text(length as usize)
    }

    pub fn text(&mut self, length: usize) -> Read<String> {
        let bytes = need(self.input.take(length))?;
        self.owned_text(bytes)
    }
}
