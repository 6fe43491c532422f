//! Turns merged values into typed settings.
//!
//! The `config` crate's own deserialiser quotes values in its errors, rounds fractions, and cannot make
//! a list of a variable. This one also makes every `PathBuf` absolute, so a new setting needs no upkeep.

use std::any::type_name;
use std::path::PathBuf;

use config::{FileFormat, Format, Value, ValueKind};
use serde::de::{self, DeserializeSeed, Error as _, IntoDeserializer, Unexpected, Visitor};

use super::SettingsError;
use super::paths::Folders;

type Result<T> = std::result::Result<T, SettingsError>;

pub(super) struct Reader<'a> {
    pub value: Value,
    pub folders: &'a Folders,
}

impl Reader<'_> {
    fn text(&self) -> Option<String> {
        match &self.value.kind {
            ValueKind::Table(_) | ValueKind::Array(_) | ValueKind::Nil => None,
            scalar => Some(scalar.to_string()),
        }
    }

    /// Reads a list or table that a variable spells in TOML or JSON.
    fn unfold(mut self) -> Self {
        if let ValueKind::String(text) = &self.value.kind
            && text.trim_start().starts_with(['[', '{'])
            && !self.folders.is_file(self.value.origin())
        {
            let origin = self.value.origin().map(str::to_owned);
            let toml = FileFormat::Toml.parse(origin.as_ref(), &format!("value = {text}")).ok();
            let unfolded = toml.and_then(|mut table| table.remove("value"));
            if let Some(value) = unfolded.or_else(|| serde_json::from_str(text).ok()) {
                self.value.kind = value.kind;
            }
        }
        self
    }

    fn visit<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Self { value, folders } = self;
        match value.kind {
            ValueKind::Nil => visitor.visit_unit(),
            ValueKind::Boolean(flag) => visitor.visit_bool(flag),
            ValueKind::I64(number) => visitor.visit_i64(number),
            ValueKind::I128(number) => visitor.visit_i128(number),
            ValueKind::U64(number) => visitor.visit_u64(number),
            ValueKind::U128(number) => visitor.visit_u128(number),
            ValueKind::Float(number) => visitor.visit_f64(number),
            ValueKind::String(text) => visitor.visit_string(text),
            ValueKind::Array(items) => {
                let named = items.into_iter().enumerate().map(|(index, item)| (format!("[{index}]"), item));
                visitor.visit_seq(Entries { left: named.rev().collect(), folders })
            }
            ValueKind::Table(table) => {
                let mut left: Vec<_> = table.into_iter().collect();
                left.sort_by(|a, b| b.0.cmp(&a.0));
                visitor.visit_map(Entries { left, folders })
            }
        }
    }

    fn visit_number<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let text = self.text().unwrap_or_default();
        match (text.trim().parse::<i64>(), text.trim().parse::<f64>()) {
            (Ok(whole), _) => visitor.visit_i64(whole),
            (_, Ok(fraction)) if fraction.is_finite() => visitor.visit_f64(fraction),
            (_, Ok(_)) => Err(SettingsError::invalid_value(Unexpected::Other("not finite"), &visitor)),
            _ => self.visit(visitor),
        }
    }
}

macro_rules! forward {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Reader<'_> {
    type Error = SettingsError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.unfold().visit(visitor)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.text().unwrap_or_default().trim().to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => visitor.visit_bool(true),
            "false" | "no" | "off" | "0" => visitor.visit_bool(false),
            _ => self.visit(visitor),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.text() {
            Some(text) if type_name::<V::Value>() == type_name::<PathBuf>() => {
                let path = self.folders.resolve(self.value.origin(), text.as_ref())?;
                visitor.visit_bytes(path.as_os_str().as_encoded_bytes())
            }
            Some(text) => visitor.visit_string(text),
            None => self.visit(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value.kind {
            ValueKind::Nil => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let mut list = self.unfold();
        let origin = list.value.origin().map(str::to_owned);
        let item = |text: &str| Value::new(origin.as_ref(), text.trim());
        match &list.value.kind {
            ValueKind::String(text) if list.folders.is_file(origin.as_deref()) => {
                list.value.kind = ValueKind::Array(vec![item(text)]);
            }
            ValueKind::String(text) if !text.trim_start().starts_with('[') => {
                let parts = text.split(',').filter(|part| !part.trim().is_empty());
                list.value.kind = ValueKind::Array(parts.map(item).collect());
            }
            _ => {}
        }
        list.visit(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let table = self.unfold();
        match &table.value.kind {
            ValueKind::Table(entries) => {
                let unknown = entries.iter().filter(|(name, _)| !known.contains(&name.as_str()));
                match unknown.min_by_key(|(name, _)| *name) {
                    Some((name, value)) => {
                        Err(SettingsError::unknown_field(name, known).given_by(origin_of(value)))
                    }
                    None => table.visit(visitor),
                }
            }
            // Serde would fill the fields from a list, in order.
            ValueKind::Array(_) => Err(SettingsError::invalid_type(Unexpected::Seq, &visitor)),
            _ => table.visit(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        choices: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let Some(text) = self.text() else { return Err(SettingsError::unknown_variant("…", choices)) };
        let spelt = text.trim().replace('-', "_");
        let choice = choices.iter().find(|choice| choice.eq_ignore_ascii_case(&spelt));
        visitor.visit_enum(choice.map_or(text.as_str(), |choice| choice).into_deserializer())
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    forward!(deserialize_string: deserialize_str deserialize_char);
    forward!(visit_number: deserialize_f32 deserialize_f64);
    forward!(visit_number: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    forward!(visit_number: deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);

    serde::forward_to_deserialize_any! {
        bytes byte_buf unit unit_struct tuple tuple_struct map identifier ignored_any
    }
}

/// What is left of a list or table, last first.
struct Entries<'a> {
    left: Vec<(String, Value)>,
    folders: &'a Folders,
}

impl Entries<'_> {
    fn read_next<'de, S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some((name, value)) = self.left.pop() else { return Ok(None) };
        let origin = origin_of(&value).map(str::to_owned);
        let read = seed.deserialize(Reader { value, folders: self.folders });
        read.map(Some).map_err(|error| error.within(&name).given_by(origin.as_deref()))
    }
}

/// Merging forgets where a table came from, but not where its values did.
pub(super) fn origin_of(value: &Value) -> Option<&str> {
    value.origin().or_else(|| match &value.kind {
        ValueKind::Table(table) => table.values().find_map(origin_of),
        _ => None,
    })
}

impl<'de> de::SeqAccess<'de> for Entries<'_> {
    type Error = SettingsError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.read_next(seed)
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = SettingsError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some((name, value)) = self.left.last() else { return Ok(None) };
        let read: Result<_> = seed.deserialize(name.as_str().into_deserializer());
        read.map(Some).map_err(|error| error.given_by(origin_of(value)))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        Ok(self.read_next(seed)?.expect("serde asks for a value only after its key"))
    }
}
