//! Tokens with large scopes, many earlier secrets or many descendants.

use serde_json::json;

use crate::support::{Client, TestApp, from_now, unix_seconds, wait_until};

/// Returns `count` scopes, each of which has 100 paths and is 20 KB long.
fn large_scopes(count: usize) -> Vec<String> {
    let paths = |scope: usize| Vec::from_iter((0..100).map(|path| format!("f/{scope}/{path}/{}", "x".repeat(190))));
    (0..count).map(|scope| format!("scripts:read:{}", paths(scope).join(","))).collect()
}

/// Gives all personal tokens 600 KB of scopes, as release 0.2.0 allowed. They allow `scripts:read:f/kept` and `f/lost`.
fn enlarge_scopes(app: &TestApp) {
    app.sql(&format!("UPDATE tokens SET scopes = '{}' WHERE kind = 'personal'", large_scopes(3).join(" ")));
    let copies = Vec::from_iter((0..10).map(|copy| format!("REPLACE(scopes, 'f/', 'f{copy}/')"))).join(" || ' ' || ");
    app.sql(&format!("UPDATE tokens SET scopes = 'scripts:read:f/kept,f/lost ' || {copies} WHERE kind = 'personal'"));
}

#[test]
fn scopes_of_a_token_are_limited_to_64_kib() {
    let app = TestApp::start();
    let admin = app.admin();
    // Returns a request body whose scopes, joined by spaces, are exactly `bytes` long.
    let padded = |bytes: usize| {
        let mut all = large_scopes(3);
        while let missing @ 1.. = bytes - all.join(" ").len() {
            let length = if missing > 500 { 300 } else { missing - 1 };
            all.push(format!("flows:read:{:01$}", all.len(), length - "flows:read:".len()));
        }
        json!({ "scopes": all })
    };
    let token = admin.create_token(padded(65_536));
    token.check(&format!("scripts:read:f/2/99/{}", "x".repeat(190))).assert_status(200);
    token.check("scripts:read:f/2").assert_status(403);
    admin.try_create_token(padded(65_537)).assert_status(413).assert_contains("64 KiB");
    admin.act_on(&token, "update_scopes", padded(65_537)).assert_status(413).assert_contains("64 KiB");
}

#[test]
#[ignore = "needs sqlite3"]
fn oversized_tokens_from_an_earlier_release_can_be_listed_used_rotated_and_edited() {
    let app = TestApp::start();
    let admin = app.admin();
    let mut secrets = vec![admin.create_token(json!({}))];
    for _ in 0..5 {
        secrets.push(admin.rotate(secrets.last().unwrap(), 3600));
    }
    enlarge_scopes(&app);

    let listed = admin.get("/api/users/tokens/list").assert_status(200).json();
    let listed = listed.as_array().unwrap();
    assert!(
        listed.iter().map(|row| row["token_prefix"].as_str().unwrap()).eq(secrets.iter().rev().map(Client::prefix))
    );
    // `enlarge_scopes` stores one small scope and ten copies of three large ones.
    assert!(listed.iter().all(|row| row["scopes"].as_array().unwrap().len() == 31));
    std::thread::scope(|threads| {
        for _ in 0..30 {
            threads.spawn(|| secrets[0].check("scripts:read:f/lost").assert_status(200));
        }
    });

    secrets.push(admin.rotate(secrets.last().unwrap(), 3600));
    let edit =
        |scopes: Vec<String>| admin.act_on(secrets.last().unwrap(), "update_scopes", json!({ "scopes": scopes }));
    // An oversized token's scopes may shrink, here to 200 KB, but may not grow.
    edit(large_scopes(40)).assert_status(413);
    edit([large_scopes(10), vec!["scripts:read:f/kept,f/new".to_owned()]].concat()).assert_status(200);
    for (age, secret) in secrets.iter().rev().enumerate() {
        let statuses = ["kept", "lost", "new"].map(|path| secret.check(&format!("scripts:read:f/{path}")).status);
        assert_eq!(statuses, [200, 403, if age == 0 { 200 } else { 403 }], "{age}");
    }
}

#[test]
#[ignore = "needs sqlite3"]
fn token_has_at_most_64_unexpired_secrets_in_their_grace_period() {
    let app = TestApp::start();
    let admin = app.admin();
    let first = admin.create_token(json!({}));
    let mut token = first.clone();
    for _ in 0..64 {
        token = admin.rotate(&token, 3600);
    }
    let error = admin
        .act_on(&token, "rotate", json!({ "grace_seconds": 1 }))
        .assert_status(429)
        .assert_contains("at most 64 earlier secrets");
    assert!(error.header("retry-after").parse::<u32>().unwrap() > 3000);
    // A rotation without a grace period leaves no working old secret, so it is still allowed.
    token = admin.rotate(&token, 0);
    first.check("scripts:read").assert_status(200);

    app.sql(&format!("UPDATE tokens SET expires_at = 1 WHERE prefix = '{}'", first.prefix()));
    admin.rotate(&token, 3600);
    assert_eq!(admin.get("/api/users/tokens/list").column("token_prefix").len(), 65);
}

/// Returns a token, and a grandchild whose parent has 2,500 siblings. One transaction revokes at most 2,000 tokens.
fn large_family(app: &TestApp) -> (Client, Client) {
    let root = app.admin().create_token(json!({}));
    app.add_tokens("admin", 2500);
    let id = format!("(SELECT id FROM tokens WHERE prefix = '{}')", root.prefix());
    // `add_tokens` sets `created_at` to each token's number.
    app.sql(&format!("UPDATE tokens SET parent_id = {id} WHERE created_at <= 2500"));
    let grandchild = root.create_token(json!({})).create_token(json!({}));
    grandchild.check("scripts:read").assert_status(200);
    (root, grandchild)
}

#[test]
#[ignore = "needs sqlite3"]
fn large_family_is_fully_revoked_even_while_an_attacker_adds_to_it() {
    let app = TestApp::start();
    let admin = app.admin();
    let (root, grandchild) = large_family(&app);
    let unrelated = admin.create_token(json!({}));
    let mut attacker_tokens = vec![grandchild];
    std::thread::scope(|threads| {
        let revoke = threads.spawn(|| admin.revoke(&root).assert_status(200));
        while !revoke.is_finished() {
            let created = attacker_tokens.last().unwrap().try_create_token(json!({}));
            attacker_tokens.extend((created.status == 201).then(|| app.client(&created.text)));
        }
        revoke.join().unwrap().assert_contains(attacker_tokens.last().unwrap().prefix());
    });
    assert!(attacker_tokens.iter().all(|token| token.check("scripts:read").status == 401));
    assert_eq!(admin.get("/api/users/tokens/list").column("token_prefix"), [unrelated.prefix()]);
    // The 2,502 are the root and its 2,501 children.
    assert_eq!(
        app.sql("SELECT COUNT(*) FROM audit WHERE action = 'token.revoke'"),
        (2502 + attacker_tokens.len()).to_string()
    );
    unrelated.create_token(json!({}));
}

#[test]
#[ignore = "needs sqlite3"]
fn large_family_obeys_a_new_rate_limit_and_is_revoked_by_a_leak_report() {
    let app = TestApp::start();
    let (root, grandchild) = large_family(&app);
    let limit = json!({ "rate_limit": { "requests": 1, "seconds": 3600 } });
    app.admin().act_on(&root, "update_limits", limit).assert_status(200);
    assert_eq!([(); 2].map(|()| grandchild.check("scripts:read").status), [200, 429]);

    app.anonymous().post("/api/tokens/leaked", json!({ "token": root.token })).assert_status(202);
    grandchild.check("scripts:read").assert_status(401);
    assert_eq!(app.admin().get("/api/users/tokens/list").text, "[]");
}

#[test]
#[ignore = "needs sqlite3"]
fn server_finishes_an_interrupted_revocation_of_a_large_family() {
    let app = TestApp::start();
    let (root, grandchild) = large_family(&app);
    let is_root = format!("prefix = '{}'", root.prefix());
    let now = unix_seconds(from_now(0)) * 1000;
    app.sql(&format!(
        "UPDATE tokens SET revoked_at = 1 WHERE {is_root};
         INSERT INTO unfinished_revokes SELECT id, 'self_created', TRUE, user_id, {now} FROM tokens WHERE {is_root}"
    ));
    grandchild.try_create_token(json!({})).assert_status(429).assert_contains("are being revoked");

    // A server takes over an unfinished revocation once it is 30 seconds old.
    app.sql("UPDATE unfinished_revokes SET began_at = 1");
    wait_until("the revoke to be finished", || app.sql("SELECT COUNT(*) FROM unfinished_revokes") == "0");
    wait_until("the grandchild to end", || grandchild.check("scripts:read").status == 401);
    assert_eq!(app.admin().get("/api/users/tokens/list").text, "[]");
}

#[test]
fn bulk_revocation_also_revokes_the_children_of_each_token() {
    let app = TestApp::start();
    let admin = app.admin();
    // One transaction handles about 50 families, so the children below belong to both early and deferred ones.
    let mut targets = Vec::from_iter((0..60).map(|_| admin.create_token(json!({}))));
    targets.push(targets[59].create_token(json!({})));
    let children = [0, 58, 60].map(|index| targets[index].create_token(json!({})));
    let kept = admin.create_token(json!({}));
    let prefixes = Vec::from_iter(targets.iter().map(Client::prefix));
    let revoked = admin.post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes })).assert_status(200).text;
    assert!(children.iter().all(|child| revoked.contains(child.prefix())), "{revoked}");
    assert!(targets.iter().chain(&children).all(|token| token.check("scripts:read").status == 401));
    kept.create_token(json!({}));
}
