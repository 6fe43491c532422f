//! Settings that are written as a URL, or as a table that has the URL and more.

/// For a type with `new(url)`, whose derived serde functions are its own: `#[serde(remote = "Self")]`.
macro_rules! url_or_table {
    ($name:ident) => {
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
                        out.write_str("an rtmp:// URL, or a table with a url")
                    }

                    fn visit_str<E: serde::de::Error>(self, url: &str) -> Result<$name, E> {
                        Ok($name::new(super::Secret::new(url)))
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

pub(super) use url_or_table;
