//! Action Message Format: the values in RTMP's commands and metadata.

mod amf3;
mod read;
mod write;

pub use read::decode;
pub use write::encode;

/// How deep objects and arrays may nest.
pub const MAX_DEPTH: usize = 32;
/// How many values one message may hold, counting each time that a reference repeats one.
pub const MAX_VALUES: usize = 100_000;
/// How much text one message may hold, counted in the same way.
pub const MAX_TEXT_BYTES: usize = 4 << 20;
/// How many values, and bytes of text, references may make of each byte. It keeps the work in step with the input.
pub const MAX_GROWTH: usize = 32;

/// Type markers, from section 2.1 of the AMF0 specification.
mod marker {
    pub const NUMBER: u8 = 0;
    pub const BOOLEAN: u8 = 1;
    pub const STRING: u8 = 2;
    pub const OBJECT: u8 = 3;
    pub const NULL: u8 = 5;
    pub const UNDEFINED: u8 = 6;
    pub const REFERENCE: u8 = 7;
    pub const ECMA_ARRAY: u8 = 8;
    pub const OBJECT_END: u8 = 9;
    pub const STRICT_ARRAY: u8 = 10;
    pub const DATE: u8 = 11;
    pub const LONG_STRING: u8 = 12;
    pub const UNSUPPORTED: u8 = 13;
    pub const XML: u8 = 15;
    pub const TYPED_OBJECT: u8 = 16;
    pub const AMF3: u8 = 17;
}

pub type Fields = Vec<(String, Value)>;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Number(f64),
    Boolean(bool),
    String(String),
    Object(Fields),
    Null,
    Undefined,
    EcmaArray(Fields),
    Array(Vec<Value>),
    /// Milliseconds since the Unix epoch.
    Date(f64),
    Unsupported,
    Xml(String),
    TypedObject(String, Fields),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AmfError {
    #[error("AMF data ends in the middle of a value")]
    Truncated,
    #[error("AMF data has a value of the unknown type {0}")]
    UnknownType(u8),
    #[error("AMF data refers to a value that it does not hold")]
    BadReference,
    #[error("AMF data nests deeper than {MAX_DEPTH} levels")]
    TooDeep,
    #[error(
        "AMF data holds more than {MAX_VALUES} values or {MAX_TEXT_BYTES} bytes of text, or grows {MAX_GROWTH}-fold by references"
    )]
    TooLarge,
}

impl Value {
    pub fn object<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        Self::Object(fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect())
    }

    pub fn fields(&self) -> &[(String, Value)] {
        match self {
            Self::Object(fields) | Self::EcmaArray(fields) | Self::TypedObject(_, fields) => fields,
            _ => &[],
        }
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.fields().iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    /// The text in the field `key`, or none.
    pub fn text_of(&self, key: &str) -> &str {
        self.get(key).and_then(Self::as_str).unwrap_or_default()
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    pub fn as_number(&self) -> Option<f64> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl From<u32> for Value {
    fn from(number: u32) -> Self {
        Self::Number(number.into())
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Boolean(flag)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn any_value() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            any::<i32>().prop_map(|n| Value::Number(f64::from(n) / 8.0)),
            any::<bool>().prop_map(Value::Boolean),
            ".{0,20}".prop_map(Value::String),
            ".{0,20}".prop_map(Value::Xml),
            any::<u32>().prop_map(|n| Value::Date(n.into())),
            Just(Value::Null),
            Just(Value::Undefined),
            Just(Value::Unsupported),
        ];
        leaf.prop_recursive(4, 40, 5, |inner| {
            let fields = || prop::collection::vec((".{0,6}", inner.clone()), 0..5);
            prop_oneof![
                fields().prop_map(Value::Object),
                fields().prop_map(Value::EcmaArray),
                (".{0,6}", fields()).prop_map(|(class, fields)| Value::TypedObject(class, fields)),
                prop::collection::vec(inner.clone(), 0..5).prop_map(Value::Array),
            ]
        })
    }

    proptest! {
        #![proptest_config(seeded(128))]
        #[test]
        fn every_value_survives_a_round_trip(values in prop::collection::vec(any_value(), 0..4)) {
            prop_assert_eq!(decode(&encode(&values)).unwrap(), values);
        }

        #[test]
        fn a_value_that_is_cut_short_is_an_error_unless_it_ends_between_fields(value in any_value()) {
            let bytes = encode(std::slice::from_ref(&value));
            for length in 1..bytes.len() {
                match decode(&bytes[..length]) {
                    // All that it lacks is end marks, of three bytes each.
                    Ok(values) => {
                        let (whole, end_mark) = (encode(&values), [0, 0, 9]);
                        let lacking = &whole[length..];
                        prop_assert!(!lacking.is_empty() && lacking.rchunks(3).all(|it| end_mark.ends_with(it)));
                    }
                    Err(error) => prop_assert_eq!(error, AmfError::Truncated),
                }
            }
        }
    }

    #[test]
    fn a_long_string_survives_a_round_trip() {
        let values = [Value::String("x".repeat(70_000))];
        assert_eq!(decode(&encode(&values)).unwrap(), values);
    }

    #[test]
    fn a_reference_repeats_an_earlier_object() {
        let object = Value::object([("a", 1.0.into())]);
        let bytes = [encode(std::slice::from_ref(&object)), vec![7, 0, 0]].concat();
        assert_eq!(decode(&bytes).unwrap(), [object.clone(), object]);
        assert_eq!(decode(&[7, 0, 0]), Err(AmfError::BadReference));
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert_eq!(decode(&[10, 0, 0, 0, 1].repeat(10_000)), Err(AmfError::TooDeep));
        assert_eq!(decode(&[&[17][..], &[9, 3, 1].repeat(10_000)].concat()), Err(AmfError::TooDeep));
    }

    #[test]
    fn references_can_neither_multiply_nor_deepen_a_small_message() {
        let chain = |width: u8, length: u8| {
            let mut bytes = vec![10, 0, 0, 0, 0];
            for earlier in 0..length {
                bytes.extend([10, 0, 0, 0, width]);
                bytes.extend([7, 0, earlier].repeat(width.into()));
            }
            decode(&bytes)
        };
        assert_eq!(chain(10, 20), Err(AmfError::TooLarge));
        assert_eq!(chain(10, 4), Err(AmfError::TooLarge), "12,000 values from 145 bytes");
        assert_eq!(chain(1, 200), Err(AmfError::TooDeep));
    }

    #[test]
    fn a_claimed_length_allocates_nothing() {
        assert_eq!(decode(&[10, 255, 255, 255, 255]), Err(AmfError::Truncated));
        assert_eq!(decode(&[12, 255, 255, 255, 255]), Err(AmfError::Truncated));
    }

    #[test]
    fn an_ecma_array_may_lack_its_end_mark() {
        let bytes = [8, 0, 0, 0, 1, 0, 1, b'a', 1, 1];
        assert_eq!(decode(&bytes).unwrap(), [Value::EcmaArray(vec![("a".into(), true.into())])]);
    }

    #[test]
    fn amf3_values_are_read_after_the_switch() {
        // {app: "live", n: -1, again: the string "live" by reference}
        let bytes = b"\x11\x0a\x0b\x01\x07app\x06\x09live\x03n\x04\xff\xff\xff\xff\x0bagain\x06\x02\x01";
        let expected = [("app", "live".into()), ("n", (-1.0).into()), ("again", "live".into())];
        assert_eq!(decode(bytes).unwrap(), [Value::object(expected)]);
    }
}
