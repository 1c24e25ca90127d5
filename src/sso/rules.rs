//! The operator's rules for who may sign in through the identity provider. This module does no I/O.

use super::profile::{Groups, Profile};

/// The allowed groups and email domains. If both are empty, the rules allow nobody.
#[derive(Default)]
pub(crate) struct AdmissionRules {
    pub(crate) groups: Vec<String>,
    /// The allowed domains, in lower case. Only a verified email can match one.
    pub(crate) domains: Vec<String>,
}

pub(crate) fn parse_domain(text: &str) -> Result<String, String> {
    let domain = text.trim().trim_start_matches('@').to_lowercase();
    let is_plain = domain.contains('.') && domain.chars().all(|ch| ch.is_alphanumeric() || "-.".contains(ch));
    is_plain.then_some(domain).ok_or_else(|| "expected one domain with no pattern, such as example.com".to_owned())
}

impl AdmissionRules {
    /// Returns whether the user is in an allowed group or domain, or `None` if the profile lacks the claims to tell.
    /// `None` does not admit a user, but it does not disable an existing one either.
    pub(super) fn matches(&self, profile: &Profile) -> Option<bool> {
        let by_group = match &profile.groups {
            _ if self.groups.is_empty() => Some(false),
            Groups::Known(names) => Some(self.groups.iter().any(|group| names.contains(group))),
            Groups::Unknown | Groups::TooManyToList => None,
        };
        let domain = profile.verified_email().and_then(|email| email.rsplit_once('@')).map(|(_, domain)| domain);
        let by_domain = (self.domains.is_empty() || profile.email.is_some())
            .then(|| self.domains.iter().any(|allowed| Some(allowed.as_str()) == domain));
        match (by_group, by_domain) {
            (Some(true), _) | (_, Some(true)) => Some(true),
            (Some(false), Some(false)) => Some(false),
            _ => None,
        }
    }
}

#[cfg(test)]
#[test]
fn rules_match_exactly_and_missing_claims_are_inconclusive() {
    let rules = AdmissionRules { groups: vec!["staff".to_owned()], domains: vec![parse_domain("@Corp.test").unwrap()] };
    let known = |name: &str| Groups::Known(vec![name.to_owned()]);
    for (email, is_email_verified, groups, expected) in [
        (None, false, known("staff"), Some(true)),
        (Some("a@corp.test"), true, Groups::TooManyToList, Some(true)),
        (Some("a@corp.test"), false, known("Staff"), Some(false)),
        (Some("a@sub.corp.test"), true, known("staff2"), Some(false)),
        (Some("a@corp.test@evil.test"), true, known(""), Some(false)),
        (Some("a@other.test"), true, Groups::Unknown, None),
        (None, false, known("other"), None),
    ] {
        let profile = Profile { email: email.map(str::to_owned), is_email_verified, groups };
        assert_eq!(rules.matches(&profile), expected, "{profile:?}");
        assert_eq!(AdmissionRules::default().matches(&profile), Some(false));
    }
    assert!(parse_domain("*.corp.test").is_err());
}
