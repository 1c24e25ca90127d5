//! The kinds of event in the audit log.

macro_rules! actions {
    ($($variant:ident $name:literal,)*) => {
        #[derive(Clone, Copy)]
        pub(crate) enum Action { $($variant,)* }
        /// The names of the actions, in the order of the variants of [`Action`].
        pub(crate) const ACTIONS: &[&str] = &[$($name,)*];
    };
}

actions! {
    SignIn "auth.sign_in",
    SignInFailed "auth.sign_in_failed",
    SignInLink "auth.sign_in_link",
    SignOut "auth.sign_out",
    TokenCreate "token.create",
    TokenEdit "token.edit",
    TokenRotate "token.rotate",
    TokenRevoke "token.revoke",
    TokenLeak "token.leak",
    GrantReuse "grant.reuse",
    DeviceAllow "device.allow",
    DeviceDeny "device.deny",
    TrustCreate "trust.create",
    TrustDelete "trust.delete",
    TrustRefuse "trust.refuse",
    UserCreate "user.create",
    UserInvite "user.invite",
    UserDisable "user.disable",
    UserEnable "user.enable",
    UserRole "user.role",
    UserQuota "user.quota",
    PasswordChange "password.change",
    PasswordReset "password.reset",
    SecondFactorEnable "second_factor.enable",
    SecondFactorDisable "second_factor.disable",
    SecondFactorReset "second_factor.reset",
    SecondFactorRecover "second_factor.recover",
    SecondFactorCodes "second_factor.new_codes",
    SecondFactorRequire "second_factor.require",
    SsoLink "sso.link",
    SsoUnlink "sso.unlink",
    WorkspaceCreate "workspace.create",
    MemberPermissions "member.permissions",
    MemberRemove "member.remove",
    GroupCreate "group.create",
    GroupDelete "group.delete",
    GroupPermissions "group.permissions",
    GroupProvider "group.provider",
    GroupAdd "group.add",
    GroupRemove "group.remove",
    TriggerPublish "trigger.publish",
    NoticeFail "notice.fail",
    NoticeRetry "notice.retry",
    KeyRotate "key.rotate",
}

impl Action {
    pub(super) fn name(self) -> &'static str {
        ACTIONS[self as usize]
    }
}
