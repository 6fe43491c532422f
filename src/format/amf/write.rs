//! Writing AMF0.

use super::{Value, marker};

pub fn encode(values: &[Value]) -> Vec<u8> {
    let mut out = Vec::new();
    values.iter().for_each(|value| write(value, &mut out));
    out
}

fn write(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Number(number) => {
            out.push(marker::NUMBER);
            out.extend(number.to_be_bytes());
        }
        Value::Boolean(flag) => out.extend([marker::BOOLEAN, u8::from(*flag)]),
        Value::String(text) if text.len() <= usize::from(u16::MAX) => {
            out.push(marker::STRING);
            short_text(text, out);
        }
        Value::String(text) => long_text(marker::LONG_STRING, text, out),
        Value::Xml(text) => long_text(marker::XML, text, out),
        Value::Null => out.push(marker::NULL),
        Value::Undefined => out.push(marker::UNDEFINED),
        Value::Unsupported => out.push(marker::UNSUPPORTED),
        Value::Object(fields) => {
            out.push(marker::OBJECT);
            write_fields(fields, out);
        }
        Value::EcmaArray(fields) => {
            out.push(marker::ECMA_ARRAY);
            out.extend((fields.len() as u32).to_be_bytes());
            write_fields(fields, out);
        }
        Value::TypedObject(class, fields) => {
            out.push(marker::TYPED_OBJECT);
            short_text(class, out);
            write_fields(fields, out);
        }
        Value::Array(items) => {
            out.push(marker::STRICT_ARRAY);
            out.extend((items.len() as u32).to_be_bytes());
            items.iter().for_each(|item| write(item, out));
        }
        Value::Date(millis) => {
            out.push(marker::DATE);
            out.extend(millis.to_be_bytes());
            out.extend([0, 0]);
        }
    }
}

fn write_fields(fields: &[(String, Value)], out: &mut Vec<u8>) {
    for (key, value) in fields {
        short_text(key, out);
        write(value, out);
    }
    out.extend([0, 0, marker::OBJECT_END]);
}

fn short_text(text: &str, out: &mut Vec<u8>) {
    let text = &text[..text.floor_char_boundary(u16::MAX.into())];
    out.extend((text.len() as u16).to_be_bytes());
    out.extend(text.as_bytes());
}

fn long_text(marker: u8, text: &str, out: &mut Vec<u8>) {
    out.push(marker);
    out.extend((text.len() as u32).to_be_bytes());
    out.extend(text.as_bytes());
}
