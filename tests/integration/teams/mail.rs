//! Notifications and links sent by email, with aiosmtpd as the mail server.

use serde_json::{Value, json};

use super::{add_service_account, find_link, invite};
use crate::raw_http::free_port;
use crate::support::{Browser, Certificates, ExternalServer, PASSWORD, REPO_ROOT, TestApp, program, wait_for};

pub(super) struct MailServer(ExternalServer);

impl MailServer {
    pub(super) fn start(port: u16, certificate_and_key: &[String]) -> Self {
        Self(ExternalServer::start(port, |folder| {
            let mut command = program(&format!("{REPO_ROOT}/target/venv/bin/python"), folder.path());
            command.arg(format!("{REPO_ROOT}/tests/integration/teams/smtp_server.py"));
            command.arg(port.to_string()).args(certificate_and_key);
            command
        }))
    }

    /// Waits for an email whose subject contains `text`, and returns its recipients.
    #[track_caller]
    pub(super) fn recipients_of(&self, text: &str) -> Value {
        let has_subject = |mail: &Value| mail["headers"]["subject"].as_str().unwrap().contains(text);
        wait_for(text, || self.wait_for_mail(1).into_iter().find(has_subject))["to"].take()
    }

    /// Waits until at least `count` emails have arrived, and returns all of them.
    #[track_caller]
    fn wait_for_mail(&self, count: usize) -> Vec<Value> {
        wait_for("mail", || {
            let mails: Vec<Value> = self.0.logs().lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
            (mails.len() >= count).then_some(mails)
        })
    }
}

fn first_failure(app: &TestApp) -> Value {
    wait_for("a failure", || app.admin().get("/api/admin/notices/list").json().get(0).cloned())
}

#[test]
#[ignore = "needs aiosmtpd"]
fn token_emails_go_to_the_owner_or_to_admins_for_a_service_account() {
    let port = free_port();
    let server = MailServer::start(port, &[]);
    let app = TestApp::with_args(&[
        "--smtp-url",
        &format!("smtp://127.0.0.1:{port}"),
        "--smtp-from",
        "Keys <k@example.test>",
    ]);
    let admin = app.admin();
    let member = app.add_member("member");
    // The label contains HTML, an encoded word (RFC 2047) and a header, which must all arrive as plain text.
    let label = "<img src=x> naïve =?utf-8?q?a?= Bcc: x@example.test";
    let token = member.create_token(json!({ "label": label }));
    let mail = server.wait_for_mail(1).remove(0);
    assert_eq!((&mail["to"], &mail["headers"]["from"]), (&json!([member.email]), &json!("Keys <k@example.test>")));
    assert_eq!(mail["headers"]["subject"], format!("The token {} of the user member was created", token.prefix()));
    assert!(mail["headers"]["content-type"].as_str().unwrap().starts_with("text/plain"));
    assert!(mail["text"].as_str().unwrap().contains(label) && !mail.to_string().contains(&token.token[10..]));

    app.add_user("second@example.test", &["--admin"]);
    add_service_account(&admin, "robot");
    let mut recipients: Vec<String> =
        server.wait_for_mail(3)[1..].iter().map(|mail| mail["to"][0].to_string()).collect();
    recipients.sort();
    assert_eq!(recipients, [r#""admin@example.test""#, r#""second@example.test""#]);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn links_are_stored_encrypted_until_delivered_and_then_work() {
    let port = free_port();
    let app = TestApp::with_args(&["--smtp-url", &format!("smtp://127.0.0.1:{port}")]);
    // The mail server is not running yet, so the email stays in the outbox. The second invitation replaces the first.
    let [_replaced, link] = [(); 2].map(|()| invite(&app.admin(), "new@example.test"));
    assert_eq!(first_failure(&app)["recipient"], "new@example.test");
    let stored = app.dump_database() + &app.logs();
    let code = link.rsplit('=').next().unwrap();
    assert!(!stored.contains(code) && !stored.contains(&hex::encode(code)));
    app.cli(&["admin", "rotate-key"]).run().assert_success();

    let server = MailServer::start(port, &[]);
    let redeem = |mail: &Value| {
        assert_eq!(mail["to"], json!(["new@example.test"]));
        let browser = Browser::new(&app);
        let link = find_link(mail["text"].as_str().unwrap());
        browser.submit(&link, "redeem_link", &[("password", PASSWORD), ("repeated", PASSWORD)]).assert_status(303);
        assert!(browser.is_signed_in());
    };
    redeem(&server.wait_for_mail(1)[0]);
    app.admin().post("/api/admin/users/reset_link/new", json!({})).assert_status(201);
    redeem(&server.wait_for_mail(2)[1]);

    // The mail server rejects this address with 550. That error is permanent, so there is no further attempt.
    invite(&app.admin(), "unknown@example.test");
    let failure = first_failure(&app);
    assert!(
        failure["last_error"].as_str().unwrap().contains("No such mailbox") && failure["next_attempt_at"].is_null()
    );
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn email_over_tls_is_sent_only_to_a_trusted_server() {
    let port = free_port();
    let plain_port = free_port();
    let certificates = Certificates::new();
    certificates.issue("server", "localhost");
    let server = MailServer::start(port, &["server.crt", "server.key"].map(|file| certificates.path(file)));
    let _plain = MailServer::start(plain_port, &[]);
    let start_app = |port: u16, password: &str, root: &str| {
        let url = format!("smtp://mailer:{password}@localhost:{port}?tls=required");
        let app =
            TestApp::builder().env("SCOPEKEY_SMTP_URL", &url).env("SSL_CERT_FILE", &certificates.path(root)).start();
        app.admin().create_token(json!({}));
        app
    };
    // The right password is `p@ss/word`, and 535 is SMTP's code for a wrong one.
    for (port, password, root, cause) in [
        (port, "p%40ss%2Fword", "stranger.crt", "certificate"),
        (plain_port, "p%40ss%2Fword", "root.crt", "STARTTLS"),
        (port, "hunter2", "root.crt", "535"),
    ] {
        let app = start_app(port, password, root);
        let failure = first_failure(&app);
        assert!(
            failure["last_error"].as_str().unwrap().contains(cause) && !failure["next_attempt_at"].is_null(),
            "{failure}"
        );
        assert!(!app.logs().contains(password));
    }
    let _app = start_app(port, "p%40ss%2Fword", "root.crt");
    assert_eq!(server.wait_for_mail(1).len(), 1);
}
