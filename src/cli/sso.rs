//! The single sign-on flags of `scopekey serve`.

use std::sync::Arc;
use std::time::Duration;

use super::limits::{OrNone, parse_or_none};
use super::terminal::env_secret;
use crate::clock::parse_duration;
use crate::error::{Error, Result};
use crate::sso::{
    AdmissionRules, ClientRegistration, IdentityProvider, RecheckSchedule, SingleSignOn, parse_domain, parse_issuer,
};
use crate::store::Store;

fn parse_interval(text: &str) -> Result<OrNone<Duration>, String> {
    parse_or_none(text, "never", parse_duration)
        .map_err(|cause| format!("{}. To turn re-checks off, write never.", cause.trim_end_matches('.')))
}

#[derive(clap::Args)]
#[command(next_help_heading = "Single sign-on")]
pub(super) struct SsoOptions {
    /// The OpenID Connect provider's issuer URL. Set the client secret in SCOPEKEY_OIDC_CLIENT_SECRET
    #[arg(long, env = "SCOPEKEY_OIDC_ISSUER", value_name = "URL", value_parser = parse_issuer, requires = "oidc_client_id")]
    oidc_issuer: Option<String>,
    /// Scopekey's client ID at the identity provider. The client's redirect URI is /login/oidc/callback
    #[arg(long, env = "SCOPEKEY_OIDC_CLIENT_ID", value_name = "ID", requires = "oidc_issuer")]
    oidc_client_id: Option<String>,
    /// Allow members of this identity provider group to sign in. Repeat the flag, or separate values with semicolons
    #[arg(long, env = "SCOPEKEY_OIDC_ALLOW_GROUP", value_name = "GROUP", value_delimiter = ';')]
    #[arg(requires = "oidc_issuer")]
    oidc_allow_group: Vec<String>,
    /// Allow users with a verified email at this domain to sign in. Repeat the flag, or separate values with commas
    #[arg(long, env = "SCOPEKEY_OIDC_ALLOW_DOMAIN", value_name = "DOMAIN", value_delimiter = ',', value_parser = parse_domain, requires = "oidc_issuer")]
    oidc_allow_domain: Vec<String>,
    /// The claim that lists a user's groups, or the path to a nested one, such as realm_access.roles
    #[arg(long, env = "SCOPEKEY_OIDC_GROUPS_CLAIM", default_value = "groups", value_name = "CLAIM")]
    oidc_groups_claim: String,
    /// An OIDC scope to request besides openid and the provider's email, profile and groups. Repeat the flag, or
    /// separate values with commas
    #[arg(long, env = "SCOPEKEY_OIDC_SCOPE", value_name = "SCOPE", value_delimiter = ',', requires = "oidc_issuer")]
    oidc_scope: Vec<String>,
    /// How often to check each user with the identity provider and suspend those who have left, or never
    #[arg(long, env = "SCOPEKEY_OIDC_RECHECK", default_value = "1h", value_name = "DURATION", value_parser = parse_interval, requires = "oidc_issuer")]
    oidc_recheck: OrNone<Duration>,
    /// Suspend a user whom those checks have not confirmed for this long. They are warned halfway
    #[arg(long, env = "SCOPEKEY_OIDC_MAX_UNCONFIRMED", default_value = "14d", value_name = "DURATION", value_parser = parse_duration, requires = "oidc_issuer")]
    oidc_max_unconfirmed: Duration,
    /// Disable password sign-in. If you are locked out, run: scopekey admin sign-in
    #[arg(long, env = "SCOPEKEY_NO_PASSWORDS", value_parser = clap::builder::BoolishValueParser::new())]
    pub(super) no_passwords: bool,
}

impl SsoOptions {
    pub(super) fn provider(&self) -> Result<Option<IdentityProvider>> {
        let Some((issuer, client_id)) = self.oidc_issuer.clone().zip(self.oidc_client_id.clone()) else {
            let locked_out = || Error::invalid("--no-passwords requires --oidc-issuer, or nobody could sign in");
            return if self.no_passwords { Err(locked_out()) } else { Ok(None) };
        };
        let no_secret = || Error::invalid("--oidc-issuer needs SCOPEKEY_OIDC_CLIENT_SECRET");
        let client_secret = env_secret("SCOPEKEY_OIDC_CLIENT_SECRET").ok_or_else(no_secret)?;
        let groups_claim = self.oidc_groups_claim.clone();
        let scopes = self.oidc_scope.clone();
        Ok(Some(IdentityProvider::new(ClientRegistration { issuer, client_id, client_secret, groups_claim, scopes })))
    }

    pub(super) fn single_sign_on(self, store: &Arc<Store>, provider: IdentityProvider) -> SingleSignOn {
        let groups = self.oidc_allow_group.iter().map(|group| group.trim()).filter(|group| !group.is_empty());
        let rules = AdmissionRules { groups: groups.map(str::to_owned).collect(), domains: self.oidc_allow_domain };
        let max_unconfirmed = self.oidc_max_unconfirmed;
        let schedule = self.oidc_recheck.0.map(|interval| RecheckSchedule { interval, max_unconfirmed });
        SingleSignOn::new(store.clone(), provider, rules, schedule)
    }
}
