//! The kinds of event in the audit log.

macro_rules! actions {
    ($($variant:ident $name:literal $title:literal,)*) => {
        #[derive(Clone, Copy)]
        pub(crate) enum Action { $($variant,)* }
        /// The names of the actions, in the order of the variants of [`Action`].
        pub(crate) const ACTIONS: &[&str] = &[$($name,)*];

        /// The titles that pages show for the actions, in the same order.
        const TITLES: &[&str] = &[$($title,)*];
    };
}

actions! {
    SignIn "auth.sign_in" "Signed in",
    SignInFailed "auth.sign_in_failed" "Sign-in failed",
    SignInLink "auth.sign_in_link" "Sign-in link created",
    SignOut "auth.sign_out" "Session ended",
    TokenCreate "token.create" "Token created",
    TokenEdit "token.edit" "Token edited",
    TokenRotate "token.rotate" "Token rotated",
    TokenRevoke "token.revoke" "Token revoked",
    TokenLeak "token.leak" "Token reported as leaked",
    TokenRules "token.rules" "Token rules changed",
    GrantReuse "grant.reuse" "OAuth secret reused",
    DeviceAllow "device.allow" "Command line allowed",
    DeviceDeny "device.deny" "Command line denied",
    TrustCreate "trust.create" "CI trust created",
    TrustDelete "trust.delete" "CI trust deleted",
    TrustRefuse "trust.refuse" "CI job denied",
    UserCreate "user.create" "User created",
    UserInvite "user.invite" "User invited",
    InvitationWithdraw "user.withdraw_invite" "Invitation withdrawn",
    UserDisable "user.disable" "User disabled",
    UserEnable "user.enable" "User enabled",
    UserRole "user.role" "Role changed",
    UserQuota "user.quota" "Storage quota changed",
    UserLimits "user.limits" "User's rate limit changed",
    UserRevokeAll "user.revoke_all" "All tokens and sessions revoked",
    PasswordChange "password.change" "Password changed",
    PasswordReset "password.reset" "Password reset by an admin",
    SecondFactorEnable "second_factor.enable" "2FA enabled",
    SecondFactorDisable "second_factor.disable" "2FA disabled",
    SecondFactorReset "second_factor.reset" "2FA reset",
    SecondFactorRecover "second_factor.recover" "Recovery code used",
    SecondFactorCodes "second_factor.new_codes" "Recovery codes replaced",
    SecondFactorRequire "second_factor.require" "2FA requirement changed",
    SsoLink "sso.link" "Single sign-on linked",
    SsoUnlink "sso.unlink" "Single sign-on unlinked",
    SsoFail "sso.fail" "Most re-checks failed",
    WorkspaceCreate "workspace.create" "Workspace created",
    MemberPermissions "member.permissions" "Member permissions changed",
    MemberRemove "member.remove" "Member removed",
    GroupCreate "group.create" "Group created",
    GroupDelete "group.delete" "Group deleted",
    GroupPermissions "group.permissions" "Group permissions changed",
    GroupProvider "group.provider" "Group sync changed",
    GroupLimits "group.limits" "Group's rate limit changed",
    GroupAdd "group.add" "Added to group",
    GroupRemove "group.remove" "Removed from group",
    TriggerPublish "trigger.publish" "Public or signed trigger saved",
    NoticeFail "notice.fail" "Notification failed",
    NoticeRetry "notice.retry" "Notification retried",
    KeyRotate "key.rotate" "Encryption key rotated",
}

impl Action {
    pub(crate) fn name(self) -> &'static str {
        ACTIONS[self as usize]
    }
}

/// Returns the readable title of the action called `name`, or that name if a later release recorded the action.
pub(crate) fn title(name: &str) -> &str {
    ACTIONS.iter().zip(TITLES).find(|(known, _)| **known == name).map_or(name, |(_, title)| title)
}
