//! Reads the operations from an OpenAPI 3 or Swagger 2 document.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use super::domains::tag_key;
use crate::error::{Error, Result};
use crate::policy::route::METHODS;
use crate::text::TextFile;

/// The maximum number of operations. An operation counts once for each of its servers' base paths.
pub(super) const MAX_OPERATIONS: usize = 100_000;
/// The maximum number of fields, parameters and servers that a document's references may repeat.
const MAX_REPEATS: usize = 1_000_000;
const MAX_REFERENCE_HOPS: usize = 16;
/// The fields of a path item that are not operations.
const OTHER_FIELDS: [&str; 5] = ["summary", "description", "servers", "parameters", "$ref"];
/// Path item fields that declare operations without a standard method. They are read even if they are extensions.
const OTHER_METHOD_FIELDS: [&str; 2] = ["x-amazon-apigateway-any-method", "additionalOperations"];
/// Parameter fields that say that the parameter's value may contain slashes.
const SPANNING_FLAGS: [&str; 3] = ["x-multi-segment", "x-ms-skip-url-encoding", "allowReserved"];
const READING_VERBS: [&str; 12] =
    ["search", "query", "list", "get", "find", "lookup", "fetch", "count", "describe", "read", "retrieve", "filter"];

#[derive(Clone, Default)]
pub(super) struct Operation {
    /// The HTTP method, or `None` if it could be any.
    pub(super) method: Option<&'static str>,
    /// The server's base path, without a trailing slash.
    pub(super) base: String,
    /// Whether the operation's base paths differ from the document's.
    pub(super) has_own_base: bool,
    /// The operation's key in the document's `paths`, which may include a query.
    pub(super) path: String,
    /// The names of the parameters that may contain slashes.
    pub(super) spanning: Vec<String>,
    /// Whether a parameter's reference cannot be resolved, so that it too might contain slashes.
    pub(super) has_unknown_parameter: bool,
    pub(super) tag: String,
    /// The description of the tag.
    pub(super) description: String,
    pub(super) is_public: bool,
    pub(super) looks_like_a_read: bool,
    /// The reason that the operation cannot be mapped, if that is already known.
    pub(super) error: Option<String>,
}

impl Operation {
    pub(super) fn title(&self) -> String {
        format!("{} {}{}", self.method.unwrap_or("any method of"), self.base, self.path)
    }
}

pub(super) struct Document {
    pub(super) operations: Vec<Operation>,
    /// Messages about entries that the API does not serve, such as webhooks.
    pub(super) skipped: Vec<String>,
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    let is_known = |name: &str| !name.starts_with("x-") || OTHER_METHOD_FIELDS.contains(&name);
    object.as_object().into_iter().flatten().filter(move |(name, _)| is_known(name))
}

pub(super) fn read(file: &TextFile) -> Result<Document> {
    let root = super::tree::parse(file)?;
    let invalid = |cause: &str| Error::invalid(format!("{}: {cause}", file.name));
    if root["openapi"].is_null() && root["swagger"].is_null() {
        return Err(invalid(
            "this is not an OpenAPI 3 or Swagger 2 document: it has no \"openapi\" or \"swagger\" field",
        ));
    }
    let tags = items(&root["tags"]).filter_map(|tag| tag["name"].as_str().zip(tag["description"].as_str()));
    let descriptions = tags.map(|(tag, description)| (tag_key(tag), description)).collect();
    // Each field takes at least a byte, so the document's length covers everything that is read only once.
    let budget = Cell::new(file.text.len() + MAX_REPEATS);
    let reader = Reader { root: &root, descriptions, bases: base_paths(&root, &root["servers"]), budget };
    let webhooks = fields(&root["webhooks"])
        .map(|(name, _)| format!("webhook {name}: it describes a request that your API sends"));
    let mut document = Document { operations: Vec::new(), skipped: webhooks.collect() };
    for (path, item) in fields(&root["paths"]).chain(fields(&root["x-ms-paths"])) {
        let path = format!("/{}", path.strip_prefix('/').unwrap_or(path));
        reader.add_path(&path, item, &mut document.operations).map_err(|cause| invalid(&cause))?;
    }
    Ok(document)
}

struct Reader<'a> {
    root: &'a Value,
    /// The descriptions of the tags, by [`tag_key`].
    descriptions: HashMap<String, &'a str>,
    bases: BTreeSet<String>,
    /// How many more fields, parameters and servers may be read. See [`MAX_REPEATS`].
    budget: Cell<usize>,
}

impl<'a> Reader<'a> {
    /// Returns `value` followed by the chain of values that its `$ref` leads to, and an error if the chain is broken.
    fn resolve_refs(&self, value: &'a Value) -> (Vec<&'a Value>, Option<String>) {
        let mut chain = vec![value];
        while let Some(reference) = chain[chain.len() - 1]["$ref"].as_str() {
            let pointer = reference.strip_prefix('#').map(percent_encoding::percent_decode_str);
            match pointer.and_then(|pointer| self.root.pointer(&pointer.decode_utf8_lossy())) {
                Some(_) if chain.len() > MAX_REFERENCE_HOPS => {
                    return (chain, Some(format!("{reference} is a circular reference")));
                }
                Some(target) => chain.push(target),
                None => return (chain, Some(format!("{reference} is not in this document"))),
            }
        }
        (chain, None)
    }

    fn spend_budget(&self, levels: &[&Value]) -> Result<(), String> {
        let mut cost = 0;
        for level in levels {
            cost += level.as_object().map_or(0, |fields| fields.len());
            cost += items(&level["parameters"]).count() + items(&level["servers"]).count();
        }
        let too_many = || format!("its paths repeat more than {MAX_REPEATS} fields and parameters");
        self.budget.set(self.budget.get().checked_sub(cost).ok_or_else(too_many)?);
        Ok(())
    }

    fn add_path(&self, path: &str, item: &'a Value, operations: &mut Vec<Operation>) -> Result<(), String> {
        let (item, error) = self.resolve_refs(item);
        self.spend_budget(&item)?;
        let mut add = |operation: Operation, levels: &[&'a Value]| {
            self.spend_budget(levels)?;
            let servers = levels.iter().map(|level| &level["servers"]).find(|servers| items(servers).next().is_some());
            let own_bases = servers.map(|servers| base_paths(self.root, servers)).filter(|bases| *bases != self.bases);
            for base in own_bases.as_ref().unwrap_or(&self.bases) {
                if operations.len() == MAX_OPERATIONS {
                    return Err(format!("the document has more than {MAX_OPERATIONS} operations"));
                }
                let base = base.clone();
                let path = path.to_owned();
                operations.push(Operation { base, has_own_base: own_bases.is_some(), path, ..operation.clone() });
            }
            Ok(())
        };
        let unknown = |error: String| Operation { error: Some(error), ..Operation::default() };
        error.into_iter().try_for_each(|error| add(unknown(error), &item))?;
        for (name, operation) in item.iter().flat_map(|level| fields(level)) {
            match METHODS.into_iter().find(|method| method.eq_ignore_ascii_case(name)) {
                Some(method) => {
                    let (operation, error) = self.resolve_refs(operation);
                    let levels = [&operation[..], &item].concat();
                    add(Operation { error, ..self.operation(method, path, &operation, &levels) }, &levels)?;
                }
                None if OTHER_FIELDS.contains(&name.as_str()) => {}
                None => add(unknown(format!("{name:?} is not a method")), &item)?,
            }
        }
        Ok(())
    }

    /// Builds an operation. `chain` is the operation and its references, and `levels` also includes its path item.
    fn operation(&self, method: &'static str, path: &str, chain: &[&'a Value], levels: &[&'a Value]) -> Operation {
        let field =
            |name: &str| chain.iter().map(|level| &level[name]).find(|field| !field.is_null()).unwrap_or(&Value::Null);
        let tag = field("tags")[0].as_str().filter(|tag| !tag.trim().is_empty()).unwrap_or_else(|| first_word(path));
        let declared = levels.iter().flat_map(|level| items(&level["parameters"]));
        let (parameters, errors): (Vec<_>, Vec<_>) = declared.map(|parameter| self.resolve_refs(parameter)).unzip();
        let spans = |parameter: &&Value| {
            let is_set = |flag: &&str| parameter[*flag] == true || parameter[*flag] == "true";
            parameter["in"] == "path" && SPANNING_FLAGS.iter().any(is_set)
        };
        let spanning = parameters.into_iter().flatten().filter(spans);
        let description = self.descriptions.get(&tag_key(tag)).map_or("", |text| text.trim());
        let last_word = path.rsplit(['/', ':', '.', '#', '=']).find(|word| !word.is_empty());
        let id = field("operationId").as_str().and_then(|id| id.rsplit(['/', '.']).next());
        Operation {
            method: Some(method),
            has_unknown_parameter: errors.iter().any(Option::is_some),
            spanning: spanning.filter_map(|parameter| parameter["name"].as_str()).map(str::to_owned).collect(),
            tag: tag.trim().to_owned(),
            description: description.chars().take(200).collect(),
            is_public: field("security").as_array().is_some_and(Vec::is_empty),
            looks_like_a_read: method == "POST"
                && [id, field("summary").as_str(), last_word].into_iter().flatten().any(begins_with_reading_verb),
            ..Operation::default()
        }
    }
}

/// Returns whether `text` starts with a verb that suggests a read, as in `searchOrders`, `List the users` or `_search`.
fn begins_with_reading_verb(text: &str) -> bool {
    let text = text.trim_start_matches(|character: char| !character.is_alphanumeric());
    READING_VERBS.iter().any(|verb| match text.split_at_checked(verb.len()) {
        Some((start, rest)) => start.eq_ignore_ascii_case(verb) && !rest.starts_with(char::is_lowercase),
        None => false,
    })
}

/// Returns whether a segment, such as `api` or `v2`, says nothing about the resource.
pub(super) fn is_filler(segment: &str) -> bool {
    let is_version = segment.strip_prefix('v').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    is_version || matches!(segment, "" | "api")
}

/// Returns the first meaningful segment of `path`, which serves as the tag of an operation that has none.
pub(super) fn first_word(path: &str) -> &str {
    let path = path.split(['?', '#']).next().unwrap_or_default();
    path.split('/').find(|segment| !is_filler(segment) && !segment.contains('{')).unwrap_or("api")
}

/// Returns the base paths of `servers`, or else Swagger's `basePath`, without trailing slashes.
fn base_paths(root: &Value, servers: &Value) -> BTreeSet<String> {
    let normalize =
        |path: &str| path.split('/').filter(|part| !matches!(*part, "" | ".")).flat_map(|part| ["/", part]).collect();
    let base = |server: &Value| -> String {
        let with_default = |piece: &str| {
            let (before, name) = piece.strip_suffix('}')?.rsplit_once('{')?;
            let default = server["variables"].get(name)?.get("default")?;
            Some(format!("{before}{}", default.as_str().map_or_else(|| default.to_string(), str::to_owned)))
        };
        let pieces = server["url"].as_str().unwrap_or_default().split_inclusive('}');
        let url: String = pieces.map(|piece| with_default(piece).unwrap_or_else(|| piece.to_owned())).collect();
        // A template may not be a valid URL, so the host is removed by splitting the text.
        let after_host = url.split_once("//").map(|(_, rest)| rest.split_once('/').unwrap_or_default().1);
        normalize(after_host.unwrap_or(&url).split(['?', '#']).next().unwrap_or_default())
    };
    match items(servers).next() {
        Some(_) => items(servers).map(base).collect(),
        None => BTreeSet::from([normalize(root["basePath"].as_str().unwrap_or_default())]),
    }
}
