use std::time::Duration;

use super::*;

#[derive(Clone)]
struct Example {
    scheme: Scheme,
    secret: String,
    body: String,
    headers: Vec<(&'static str, String)>,
    signed_at: u64,
}

impl Example {
    fn verify_at(&self, seconds: u64) -> Result {
        let headers = self.headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let now = Timestamp::default().plus(Duration::from_secs(seconds));
        let key = self.scheme.parse_key(&self.secret).unwrap();
        self.scheme.parse_signature(&headers.collect())?.verify(&key, self.body.as_bytes(), now)
    }

    fn verify(&self) -> Result {
        self.verify_at(self.signed_at)
    }

    /// Returns a copy with `change` applied to the signature header, which is always the first.
    fn map_signature(&self, change: impl Fn(&str) -> String) -> Self {
        let mut changed = self.clone();
        changed.headers[0].1 = change(&self.headers[0].1);
        changed
    }

    #[track_caller]
    fn assert_rejected(&self, cause: &str) {
        let error = self.verify().expect_err(&format!("{:?}", self.headers));
        assert!(error.kind == Kind::BadSignature && error.message.contains(cause), "{:?}: {error}", self.headers);
    }
}

fn example(scheme: Scheme, secret: &str, body: &str, signed_at: u64, headers: &[(&'static str, &str)]) -> Example {
    let headers = headers.iter().map(|&(name, value)| (name, value.to_owned())).collect();
    Example { scheme, secret: secret.to_owned(), body: body.to_owned(), headers, signed_at }
}

/// The values that GitHub publishes for testing.
fn github() -> Example {
    let signature = "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17";
    example(Scheme::Github, "It's a Secret to Everybody", "Hello, World!", 0, &[("x-hub-signature-256", signature)])
}

/// Stripe publishes no example with its secret. This one is from `generateTestHeaderString` of its Node library.
fn stripe() -> Example {
    let signature = "t=1700000000,v1=2cc37856e95231527fc6ab02a03d2c00888293bbfda63bf0eed241f8e63638cd";
    example(Scheme::Stripe, "whsec_example", r#"{"id": "evt_1"}"#, 1_700_000_000, &[("stripe-signature", signature)])
}

/// The values from the walkthrough that Slack publishes.
fn slack() -> Example {
    let body = "token=xyzz0WbapA4vBCDEFasx0q6G&team_id=T1DC2JH3J&team_domain=testteamnow&channel_id=G8PSS9T3V\
        &channel_name=foobar&user_id=U2CERLKJA&user_name=roadrunner&command=%2Fwebhook-collect&text=\
        &response_url=https%3A%2F%2Fhooks.slack.com%2Fcommands%2FT1DC2JH3J%2F397700885554%2F96rGlfmibIGlgcZRskXaIFfN\
        &trigger_id=398738663015.47445629121.803a0bc887a14d10d2c447fce8b6703c";
    let headers = [
        ("x-slack-signature", "v0=a2114d57b48eac39b9ad189dd8316235a7b4a8d21a10bd27519666489c69b503"),
        ("x-slack-request-timestamp", "1531420618"),
    ];
    example(Scheme::Slack, "8f742231b10e8888abcd99yyyzzz85a5", body, 1_531_420_618, &headers)
}

/// The values that the Standard Webhooks libraries are tested with. The secret's `whsec_` prefix is left out, so that
/// secret scanners ignore it.
fn standard() -> Example {
    let headers = [
        ("webhook-signature", "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="),
        ("webhook-timestamp", "1614265330"),
        ("webhook-id", "msg_p5jXN8AQM9LWM0D4loKWxJek"),
    ];
    let secret = "MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
    let body = r#"{"test": 2432232314}"#;
    example(Scheme::StandardWebhooks, secret, body, 1_614_265_330, &headers)
}

#[test]
fn published_examples_verify_and_tampered_copies_are_rejected() {
    for example in [github(), stripe(), slack(), standard()] {
        example.verify().unwrap();
        Example { body: format!("{} ", example.body), ..example.clone() }.assert_rejected("is wrong");
        Example { secret: format!("{}AAAB", example.secret), ..example.clone() }.assert_rejected("is wrong");
        example.map_signature(|signature| signature[..signature.len() - 4].to_owned()).assert_rejected("is wrong");
        example.map_signature(|_| String::new()).assert_rejected("");
        for index in 0..example.headers.len() {
            let mut changed = example.clone();
            changed.headers.remove(index);
            changed.assert_rejected("is not signed");
            changed.headers.extend([example.headers[index].clone(), example.headers[index].clone()]);
            changed.assert_rejected("more than once");
        }
    }
}

#[test]
fn empty_digest_is_rejected() {
    github().map_signature(|_| "sha256=".to_owned()).assert_rejected("is wrong");
    stripe().map_signature(|_| "t=1700000000,v1=".to_owned()).assert_rejected("is wrong");
    slack().map_signature(|_| "v0=".to_owned()).assert_rejected("is wrong");
    standard().map_signature(|_| "v1,".to_owned()).assert_rejected("is wrong");
}

#[test]
fn timestamp_is_signed_and_must_be_within_five_minutes() {
    for example in [stripe(), slack(), standard()] {
        let signed_at = example.signed_at;
        let times = [signed_at - 301, signed_at - 300, signed_at + 300, signed_at + 301];
        assert_eq!(times.map(|now| example.verify_at(now).is_ok()), [false, true, true, false]);
        assert!(example.verify_at(signed_at + 3600).unwrap_err().message.contains("3600 seconds"));
        let one_second_later = (signed_at + 1).to_string();
        for (timestamp, cause) in [(&*one_second_later, "is wrong"), ("1.5", "number"), (&"9".repeat(30), "number")] {
            let mut changed = example.clone();
            changed.headers.iter_mut().for_each(|(_, value)| *value = value.replace(&signed_at.to_string(), timestamp));
            changed.assert_rejected(cause);
        }
    }
    stripe().map_signature(|signature| format!("{signature},t=1")).assert_rejected("one timestamp");
}

#[test]
fn one_valid_signature_suffices_and_other_versions_are_ignored() {
    stripe().map_signature(|signature| signature.replace(",", ",v0=00,v1=00,v1=odd,")).verify().unwrap();
    standard().map_signature(|signature| format!("v1a,AAAA v1,AAAA {signature} odd")).verify().unwrap();
    stripe().map_signature(|signature| signature.replace("v1=", "v0=")).assert_rejected("that Stripe uses");
    let other_version = standard().map_signature(|signature| signature.replace("v1,", "v1a,"));
    other_version.assert_rejected("that Standard Webhooks uses");
    github().map_signature(|signature| signature.replace("sha256=", "sha1=")).assert_rejected("that GitHub uses");
}

#[test]
fn svix_headers_are_accepted_and_id_with_dot_is_rejected() {
    let mut example = standard();
    example.secret.insert_str(0, "whsec_");
    for (header, name) in example.headers.iter_mut().zip(["svix-signature", "svix-timestamp", "svix-id"]) {
        header.0 = name;
    }
    example.verify().unwrap();
    example.headers[2].1.push_str(".1");
    example.assert_rejected("full stop");
}

#[test]
fn empty_or_malformed_secret_is_rejected() {
    for scheme in Scheme::ALL {
        assert_eq!(scheme.parse_key("").err(), Some("is empty"));
        assert!(scheme.parse_key("abcd\n").err().unwrap().contains("line break"));
        assert_eq!(scheme.as_str().parse::<Scheme>().unwrap(), scheme);
        assert_eq!(serde_json::json!(scheme), scheme.as_str());
    }
    assert_eq!(Scheme::Github.parse_key("\0\0").err(), Some("is empty"));
    assert_eq!(Scheme::StandardWebhooks.parse_key("whsec_").err(), Some("is empty"));
    assert!(Scheme::StandardWebhooks.parse_key("whsec_not base64!").err().unwrap().contains("base64"));
}

#[test]
fn outgoing_signature_matches_standard_webhooks_example() {
    let Example { scheme, secret, body, headers, signed_at } = standard();
    let signature = scheme.parse_key(&secret).unwrap().sign_standard_webhook(&headers[2].1, signed_at as i64, &body);
    assert_eq!(signature, headers[0].1);
}
