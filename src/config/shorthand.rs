//! Settings that are written as their one main value, or as a table that has more.

/// For a type whose derived serde functions are its own: `#[serde(remote = "Self")]`. The main value is read
/// as a `$main`, and `$new` makes the whole of it.
macro_rules! text_or_table {
    ($name:ident, $main:ty, $new:expr, $expected:literal) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                Self::serialize(self, to)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                struct Either;

                impl<'de> serde::de::Visitor<'de> for Either {
                    type Value = $name;

                    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                        out.write_str($expected)
                    }

                    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<$name, E> {
                        <$main as serde::Deserialize>::deserialize(serde::de::value::StrDeserializer::new(
                            text,
                        ))
                        .map($new)
                    }

                    fn visit_map<A: serde::de::MapAccess<'de>>(self, table: A) -> Result<$name, A::Error> {
                        $name::deserialize(serde::de::value::MapAccessDeserializer::new(table))
                    }
                }

                from.deserialize_any(Either)
            }
        }
    };
}

pub(super) use text_or_table;
