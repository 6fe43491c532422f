//! As much AMF0 as commands and metadata need.

#[derive(Clone, Debug, PartialEq)]
pub enum Amf {
    Number(f64),
    Bool(bool),
    Text(String),
    /// An object; an ECMA array reads as one too.
    Object(Vec<(String, Amf)>),
    List(Vec<Amf>),
    Null,
}

impl Amf {
    pub fn object<'a>(fields: impl IntoIterator<Item = (&'a str, Amf)>) -> Self {
        Self::Object(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    /// The field `name`, or null.
    pub fn get(&self, name: &str) -> &Amf {
        let Self::Object(fields) = self else { return &Self::Null };
        fields.iter().find(|(field, _)| field == name).map_or(&Self::Null, |(_, value)| value)
    }

    /// Its text, or nothing if it is no string.
    pub fn text(&self) -> &str {
        if let Self::Text(text) = self { text } else { "" }
    }

    fn write(&self, out: &mut Vec<u8>) {
        let write_text = |text: &str, out: &mut Vec<u8>| {
            out.extend((text.len() as u16).to_be_bytes());
            out.extend(text.as_bytes());
        };
        match self {
            Self::Number(number) => out.extend([0].into_iter().chain(number.to_be_bytes())),
            Self::Bool(value) => out.extend([1, u8::from(*value)]),
            Self::Text(text) => {
                out.push(2);
                write_text(text, out);
            }
            Self::Object(fields) => {
                out.push(3);
                for (name, value) in fields {
                    write_text(name, out);
                    value.write(out);
                }
                out.extend([0, 0, 9]);
            }
            Self::List(items) => {
                out.extend([10].into_iter().chain((items.len() as u32).to_be_bytes()));
                out.extend(encode(items));
            }
            Self::Null => out.push(5),
        }
    }

    fn read(input: &mut &[u8]) -> Self {
        match take::<1>(input)[0] {
            0 => Self::Number(f64::from_be_bytes(take(input))),
            1 => Self::Bool(take(input) != [0]),
            2 => Self::Text(read_text(input)),
            marker @ (3 | 8) => {
                if marker == 8 {
                    take::<4>(input);
                }
                let mut fields = Vec::new();
                while !input.starts_with(&[0, 0, 9]) {
                    fields.push((read_text(input), Self::read(input)));
                }
                take::<3>(input);
                Self::Object(fields)
            }
            5 | 6 => Self::Null,
            10 => Self::List((0..u32::from_be_bytes(take(input))).map(|_| Self::read(input)).collect()),
            marker => panic!("unexpected AMF0 marker {marker}"),
        }
    }
}

impl From<&str> for Amf {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<u32> for Amf {
    fn from(number: u32) -> Self {
        Self::Number(number.into())
    }
}

fn take<const N: usize>(input: &mut &[u8]) -> [u8; N] {
    input.split_off(..N).expect("whole AMF").try_into().unwrap()
}

fn read_text(input: &mut &[u8]) -> String {
    let length = u16::from_be_bytes(take(input)).into();
    String::from_utf8_lossy(input.split_off(..length).expect("whole AMF")).into_owned()
}

pub fn encode(values: &[Amf]) -> Vec<u8> {
    let mut out = Vec::new();
    values.iter().for_each(|value| value.write(&mut out));
    out
}

pub fn decode(mut input: &[u8]) -> Vec<Amf> {
    std::iter::from_fn(|| (!input.is_empty()).then(|| Amf::read(&mut input))).collect()
}
