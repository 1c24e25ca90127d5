//! Revoking a token that has been rotated.

use serde_json::json;

use crate::support::{Client, TestApp, wait_until};

fn status(token: &Client) -> u16 {
    token.check("scripts:read:u/member/a").status
}

/// Returns a token and the two replacements that its owner created. Only the second secret has a grace period.
fn rotated_twice(owner: &Client) -> [Client; 3] {
    let first = owner.create_token(json!({ "scopes": ["scripts:read", "users:write"], "self_rotate": true }));
    let second = owner.rotate(&first, 0);
    let third = owner.rotate(&second, 3600);
    [first, second, third]
}

/// Runs `test` for each route that revokes tokens. It gets the owner, and a function that revokes a token with a query
/// string and returns the response's text.
fn for_each_revoke_route(test: impl Fn(&Client, &dyn Fn(&Client, &str) -> String)) {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    test(&member, &|token, query| {
        member.delete(&format!("/api/users/tokens/delete/{}?{query}", token.prefix())).assert_status(200).text
    });
    test(&member, &|token, query| {
        let prefixes = json!({ "prefixes": [token.prefix()] });
        member.post(&format!("/api/users/tokens/delete_many?{query}"), prefixes).assert_status(200).text
    });
    test(&member, &|token, query| {
        admin.delete(&format!("/api/admin/tokens/delete/member/{}?{query}", token.prefix())).assert_status(200).text
    });
}

#[test]
fn revoking_an_old_secret_keeps_and_names_the_owners_replacement() {
    for_each_revoke_route(|owner, revoke| {
        let [first, second, third] = rotated_twice(owner);
        for (token, statuses) in [(&first, [200, 200]), (&second, [401, 200])] {
            let revoked = token.prefix();
            let live = third.prefix();
            let warning = format!("{live} is the successor of {revoked}, and still works.");
            assert!(revoke(token, "").starts_with(&format!("Revoked {revoked}\n{warning}")));
            assert_eq!([&second, &third].map(status), statuses);
        }
        assert_eq!(revoke(&third, ""), format!("Revoked {}", third.prefix()));
        assert_eq!(revoke(&first, ""), format!("Revoked {}", first.prefix()));
    });
}

#[test]
fn successors_flag_revokes_every_replacement_and_cascade_their_children() {
    for_each_revoke_route(|owner, revoke| {
        let [first, second, third] = rotated_twice(owner);
        let sibling = owner.create_token(json!({}));
        let child = third.scoped_token(&["scripts:read"]);
        let revoked = [&first, &second, &third].map(Client::prefix).join(" ");
        assert_eq!(revoke(&first, "successors=true&cascade=false"), format!("Revoked {revoked}"));
        assert_eq!([&second, &third, &child, &sibling].map(status), [401, 401, 200, 200]);
        revoke(&first, "successors=true");
        assert_eq!([&child, &sibling].map(status), [401, 200]);
    });
}

#[test]
fn delete_many_accepts_the_flag_in_its_body_and_names_each_replacement_once() {
    let app = TestApp::start();
    let admin = app.admin();
    let one = rotated_twice(&admin);
    let other = rotated_twice(&admin);
    let prefixes = [one[0].prefix(), one[1].prefix(), other[0].prefix()];
    let response = admin.post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes })).assert_status(200).text;
    let named: Vec<&str> = response.lines().skip(1).map(|line| &line[..10]).collect();
    assert_eq!(named, [one[2].prefix(), other[2].prefix()]);

    admin.post("/api/users/tokens/delete_many?successors=yes", json!({ "prefixes": prefixes })).assert_status(400);
    admin.post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes, "successors": true })).assert_status(200);
    assert_eq!([&one[2], &other[1], &other[2]].map(status), [401; 3]);
    let revoked = admin.get("/api/audit/list?action=token.revoke").column("target");
    assert!([&one[2], &other[2]].iter().all(|token| revoked.iter().any(|target| target == token.prefix())));
}

#[test]
fn token_cannot_escape_revocation_by_rotating_concurrently() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    for grace in [0, 3600, 0, 3600] {
        let token = admin.create_token(json!({ "scopes": ["scripts:read"], "self_rotate": true }));
        let keep_rotating = || {
            let mut latest = second.client(&token.token);
            for _ in 0..1000 {
                match latest.act_on(&latest, "rotate", json!({ "grace_seconds": grace })) {
                    response if response.status == 201 => latest = second.client(&response.text),
                    _ => break,
                }
            }
            latest
        };
        let latest = std::thread::scope(|scope| {
            let rotating = scope.spawn(keep_rotating);
            let listed = || admin.get("/api/users/tokens/list").column("token_prefix");
            wait_until("a rotation", || listed().iter().any(|prefix| prefix != token.prefix()));
            admin.delete(&format!("/api/users/tokens/delete/{}", token.prefix())).assert_status(200);
            rotating.join().unwrap()
        });
        assert_eq!(status(&latest), 401);
        assert_eq!(admin.get("/api/users/tokens/list").json(), json!([]));
    }
}
