//! Finds a claim of a JWT or of a userinfo response by its name, or by the path to a nested claim.

use serde_json::{Map, Value};

/// Returns the claim that is literally called `name`, or else the nested claim that `name` is the path of. The steps
/// of a path are separated by `.` or `/`, and can contain both, as in `kubernetes.io.namespace`.
pub(crate) fn find_claim<'a>(claims: &'a Map<String, Value>, name: &str) -> Option<&'a Value> {
    claims.get(name).or_else(|| {
        name.match_indices(['.', '/'])
            .find_map(|(index, _)| find_claim(claims.get(&name[..index])?.as_object()?, &name[index + 1..]))
    })
}

#[cfg(test)]
#[test]
fn literal_name_is_tried_before_the_path() {
    let claims = serde_json::json!({
        "a.b": 1,
        "a": { "b": 2, "c": 3 },
        "kubernetes.io": { "serviceaccount": { "name": 4 } },
        "https://example.test/roles": 5,
    });
    for (name, expected) in [
        ("a.b", Some(1)),
        ("a.c", Some(3)),
        ("kubernetes.io.serviceaccount.name", Some(4)),
        ("kubernetes.io/serviceaccount/name", Some(4)),
        ("https://example.test/roles", Some(5)),
        ("a.c.d", None),
        ("a.", None),
        ("c", None),
    ] {
        assert_eq!(find_claim(claims.as_object().unwrap(), name).and_then(Value::as_i64), expected, "{name}");
    }
}
