//! Extracts a user's email and groups from the identity provider's verified claims. This module does no I/O.

use std::collections::HashSet;

use serde_json::{Map, Value};

use crate::accounts::users;
use crate::claim_path::find_claim;

pub(super) type Claims = Map<String, Value>;

const GOOGLE: &str = "https://accounts.google.com";

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Profile {
    /// The email address, in lower case.
    pub(super) email: Option<String>,
    pub(super) is_email_verified: bool,
    pub(super) groups: Groups,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Groups {
    #[default]
    Unknown,
    Known(Vec<String>),
    /// The user has groups, but the token only refers to them. Entra does this for a user with over 200 groups.
    TooManyToList,
}

impl Groups {
    pub(super) fn names(&self) -> Option<&[String]> {
        if let Self::Known(names) = self { Some(names) } else { None }
    }
}

impl Profile {
    pub(super) fn from_claims(claims: &Claims, groups_claim: &str) -> Self {
        let text = |name: &str| claims.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
        // Entra often sends no email, but a `preferred_username` that looks like one.
        let email = text("email").or(text("preferred_username").filter(|name| name.contains('@')));
        // A personal Google account can use a company's email address, and keeps it after its owner leaves the company.
        // Only the `hd` claim shows that the company manages the account.
        let is_personal_google = text("iss") == Some(GOOGLE)
            && text("hd").is_none()
            && !email.is_some_and(|email| email.ends_with("@gmail.com"));
        let is_overage = claims.get("_claim_names").is_some_and(|names| names.get(groups_claim).is_some())
            || claims.get("hasgroups").is_some_and(|value| value == true || value == "true");
        let is_verified = text("email").is_some() && claims.get("email_verified") == Some(&Value::Bool(true));
        let groups = match find_claim(claims, groups_claim) {
            Some(Value::Array(names)) => {
                Groups::Known(names.iter().filter_map(Value::as_str).map(str::to_owned).collect())
            }
            // Zitadel maps each role to the organizations that granted it.
            Some(Value::Object(roles)) => Groups::Known(roles.keys().cloned().collect()),
            Some(Value::String(name)) => Groups::Known(vec![name.clone()]),
            _ if is_overage => Groups::TooManyToList,
            _ => Groups::Unknown,
        };
        Self { email: email.map(users::normalize), is_email_verified: is_verified && !is_personal_google, groups }
    }

    /// Fills this profile's gaps from `other`. The email and its verified flag always come from the same source.
    fn or(self, other: Self) -> Self {
        let groups = match (self.groups, other.groups) {
            (Groups::Unknown, groups) | (Groups::TooManyToList, groups @ Groups::Known(_)) | (groups, _) => groups,
        };
        let takes_other = self.email.is_none() || (!self.is_email_verified && other.is_email_verified);
        let (email, is_email_verified) =
            if takes_other { (other.email, other.is_email_verified) } else { (self.email, self.is_email_verified) };
        Self { email, is_email_verified, groups }
    }

    pub(super) fn verified_email(&self) -> Option<&str> {
        self.email.as_deref().filter(|_| self.is_email_verified)
    }

    pub(super) fn is_blank(&self) -> bool {
        self.email.is_none() && self.groups == Groups::Unknown
    }
}

/// What the provider says about a user, in each of the two places that it can. Methods that take `had_userinfo` need to
/// know whether userinfo described the user before, because with some providers it never does.
#[derive(Default)]
pub(super) struct ProviderClaims {
    pub(super) id_token: Option<Profile>,
    pub(super) userinfo: Option<Profile>,
}

impl ProviderClaims {
    /// Returns the ID token's claims, with its gaps filled from userinfo.
    pub(super) fn profile(&self, had_userinfo: bool) -> Profile {
        let mut profile = self.id_token.clone().unwrap_or_default().or(self.userinfo.clone().unwrap_or_default());
        // Entra and Keycloak omit the claim for a user who is in no group. But it may also be missing because it is only
        // ever in an ID token and there is none, or because the directory is down.
        let is_complete = self.id_token.is_some() && !profile.is_blank() && !self.has_lost_userinfo(had_userinfo);
        if is_complete && profile.groups == Groups::Unknown {
            profile.groups = Groups::Known(Vec::new());
        }
        profile
    }

    /// Works like [`Self::profile`], for a refresh. Some providers copy the claims of the sign-in into every later ID
    /// token and update only userinfo, so if that has listed the groups before, it must still list each one.
    pub(super) fn refreshed_profile(&self, had_userinfo: bool, had_userinfo_groups: bool) -> Profile {
        let mut profile = self.profile(had_userinfo);
        let userinfo = self.userinfo.as_ref().filter(|userinfo| had_userinfo_groups && !userinfo.is_blank());
        if let (Groups::Known(names), Some(userinfo)) = (&mut profile.groups, userinfo) {
            let listed: HashSet<&String> = userinfo.groups.names().into_iter().flatten().collect();
            names.retain(|name| listed.contains(name));
        }
        profile
    }

    /// Returns whether userinfo lists groups, and the ID token lists either none or the same ones.
    pub(super) fn has_userinfo_groups(&self) -> bool {
        let [in_token, in_userinfo] = [&self.id_token, &self.userinfo]
            .map(|profile| Some(profile.as_ref()?.groups.names()?.iter().collect::<HashSet<_>>()));
        in_userinfo.is_some() && (in_token.is_none() || in_token == in_userinfo)
    }

    pub(super) fn has_userinfo(&self) -> bool {
        self.userinfo.as_ref().is_some_and(|userinfo| !userinfo.is_blank())
    }

    pub(super) fn has_lost_userinfo(&self, had_userinfo: bool) -> bool {
        had_userinfo && !self.has_userinfo()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn profile(claims: Value) -> Profile {
        Profile::from_claims(claims.as_object().unwrap(), "groups")
    }

    #[test]
    fn email_is_verified_only_if_the_provider_verified_that_email() {
        for (claims, verified) in [
            (json!({ "email": "A@Corp.test", "email_verified": true }), true),
            (json!({ "email": "a@corp.test" }), false),
            (json!({ "email": "a@corp.test", "email_verified": false }), false),
            (json!({ "preferred_username": "a@corp.test", "email_verified": true }), false),
            (json!({ "iss": GOOGLE, "email": "a@corp.test", "email_verified": true }), false),
            (json!({ "iss": GOOGLE, "hd": "corp.test", "email": "a@corp.test", "email_verified": true }), true),
        ] {
            let found = profile(claims.clone());
            assert_eq!((found.email.as_deref(), found.is_email_verified), (Some("a@corp.test"), verified), "{claims}");
        }
        let unverified = || profile(json!({ "email": "a@corp.test" }));
        let verified = profile(json!({ "email": "own@home.test", "email_verified": true }));
        assert_eq!(unverified().or(verified).verified_email(), Some("own@home.test"));
        assert_eq!(profile(json!({ "email_verified": true })).or(unverified()).verified_email(), None);
    }

    #[test]
    fn groups_claim_is_parsed_as_known_overage_or_unknown() {
        let one = || Groups::Known(vec!["a".to_owned()]);
        for (claims, groups) in [
            (json!({ "groups": ["a", 1] }), one()),
            (json!({ "groups": "a" }), one()),
            (json!({ "groups": { "a": { "123": "corp.test" } } }), one()),
            (json!({ "_claim_names": { "groups": "src1" } }), Groups::TooManyToList),
            (json!({ "hasgroups": true }), Groups::TooManyToList),
            (json!({ "groups": null, "roles": ["a"] }), Groups::Unknown),
        ] {
            assert_eq!(profile(claims).or(Profile::default()).groups, groups);
        }
        let in_no_group = profile(json!({ "groups": [] }));
        assert_eq!(in_no_group.or(profile(json!({ "groups": "a" }))).groups, Groups::Known(vec![]));
    }
}
