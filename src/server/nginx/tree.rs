//! Statistics in one shape, which is written as nginx-rtmp's XML or as nginx-http-flv-module's JSON.

use std::fmt::Write;

use serde_json::Value;

use crate::server::guide::xml_text;

/// In XML's order.
#[derive(Default)]
pub struct Tree(Vec<(&'static str, Node)>);

enum Node {
    Leaf(Value),
    Branch(Tree),
    /// Repeated in XML, and one array under the plural in JSON.
    Many(Vec<Tree>),
}

impl Tree {
    /// `null` is left out. In XML `true` is an empty element, and `false` is none.
    pub fn leaf(mut self, name: &'static str, value: impl Into<Value>) -> Self {
        self.0.extend(
            Some(value.into()).filter(|value| !value.is_null()).map(|value| (name, Node::Leaf(value))),
        );
        self
    }

    pub fn branch(mut self, name: &'static str, tree: impl Into<Option<Self>>) -> Self {
        self.0.extend(tree.into().map(|tree| (name, Node::Branch(tree))));
        self
    }

    pub fn many(mut self, name: &'static str, trees: impl IntoIterator<Item = Self>) -> Self {
        self.0.push((name, Node::Many(trees.into_iter().collect())));
        self
    }

    pub fn to_json(&self) -> Value {
        let field = |(name, node): &(&str, Node)| match node {
            Node::Leaf(value) => (name.to_string(), value.clone()),
            Node::Branch(tree) => (name.to_string(), tree.to_json()),
            Node::Many(trees) => (format!("{name}s"), trees.iter().map(Self::to_json).collect()),
        };
        Value::Object(self.0.iter().map(field).collect())
    }

    /// Scripts read it with grep, so the lines break where nginx's do: a client, and the `meta`, are one each.
    pub fn write_xml(&self, name: &str, end_of_line: &str, out: &mut String) {
        let inner = if matches!(name, "client" | "meta") { "" } else { end_of_line };
        let _ = write!(out, "<{name}>{inner}");
        for (name, node) in &self.0 {
            match node {
                Node::Leaf(Value::Bool(false)) => {}
                Node::Leaf(Value::Bool(true)) => _ = write!(out, "<{name}/>{inner}"),
                Node::Leaf(Value::String(text)) => {
                    _ = write!(out, "<{name}>{}</{name}>{inner}", xml_text(text))
                }
                Node::Leaf(number) => _ = write!(out, "<{name}>{number}</{name}>{inner}"),
                Node::Branch(tree) => tree.write_xml(name, inner, out),
                Node::Many(trees) => trees.iter().for_each(|tree| tree.write_xml(name, inner, out)),
            }
        }
        let _ = write!(out, "</{name}>{end_of_line}");
    }
}
