//! `--help` and shell completions.

use crate::support::Cli;

#[test]
fn help_names_the_main_commands_and_shows_no_secret() {
    let help = |args: &[&str]| {
        let cli = Cli::new(args).args(&["--help"]).env("SCOPEKEY_TOKEN", "hidden");
        let text =
            cli.env("SCOPEKEY_DATABASE_URL", "postgres://user:hidden@localhost/db").run().assert_success().stdout;
        assert!(!text.contains("hidden"), "{text}");
        text
    };
    for (group, commands) in [
        ("user", &["login", "logout", "whoami", "create-token", "list-tokens", "revoke-token", "rotate-token"][..]),
        ("admin", &["add-user", "reset-password", "disable-user"]),
    ] {
        let overview = help(&[group]);
        for command in commands {
            assert!(overview.contains(command), "{overview}");
            assert!(help(&[group, command]).contains(&format!("Usage: scopekey {group} {command}")));
        }
    }
    assert!(help(&["user", "create-token"]).contains("Example:"));
    assert!(help(&["serve"]).contains("SCOPEKEY_MAX_TOKEN_LIFETIME"));
}

#[test]
fn completions_are_printed_for_the_common_shells() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Cli::new(&["completions", shell]).run().assert_success().stdout;
        assert!(script.contains("create-token") && script.contains("password-stdin"), "{shell}");
    }
    Cli::new(&["completions", "other"]).run().assert_failure("bash");
}
