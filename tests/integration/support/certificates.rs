//! Test certificates, created with `openssl` as an operator would create them.

use std::process::Command;

use tempfile::TempDir;

use super::run;

/// A temporary directory that holds NAME.crt and NAME.key for each certificate.
pub(crate) struct Certificates(TempDir);

impl Certificates {
    /// Creates the directory with two root certificates: `root`, and `stranger`, which signs no other certificate.
    pub(crate) fn new() -> Self {
        let certificates = Self(TempDir::with_prefix("scopekey-certificates-").unwrap());
        for root in ["root", "stranger"] {
            certificates.self_signed(root, &format!("-subj /CN={root}"));
        }
        certificates
    }

    pub(crate) fn openssl(&self, arguments: &str) {
        run(Command::new("openssl").args(arguments.split_whitespace()).current_dir(&self.0));
    }

    /// Creates a key and a certificate, which is self-signed unless `arguments` name an issuer with `-CA`.
    pub(crate) fn self_signed(&self, name: &str, arguments: &str) {
        self.openssl_req(name, &format!("-x509 -days 2 -out {name}.crt {arguments}"));
    }

    /// Issues a certificate for `host`, signed by `root`.
    pub(crate) fn issue(&self, name: &str, host: &str) {
        let extensions = format!("-addext subjectAltName=DNS:{host} -addext basicConstraints=CA:FALSE");
        self.self_signed(name, &format!("-subj /CN={host} -CA root.crt -CAkey root.key {extensions}"));
    }

    /// Issues an X.509 v1 certificate from `root`, as the Postgres manual does. OpenSSL 3.2+ needs a flag for that.
    pub(crate) fn issue_version_1(&self, name: &str, common_name: &str) {
        let help = Command::new("openssl").args(["req", "-help"]).output().unwrap();
        let has_flag = String::from_utf8_lossy(&[help.stdout, help.stderr].concat()).contains("-x509v1");
        let flag = if has_flag { "-x509v1" } else { "" };
        self.self_signed(
            name,
            &format!("-config /dev/null -subj /CN={common_name} -CA root.crt -CAkey root.key {flag}"),
        );
    }

    fn openssl_req(&self, name: &str, arguments: &str) {
        self.openssl(&format!(
            "req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout {name}.key {arguments}"
        ));
    }

    pub(crate) fn path(&self, file: &str) -> String {
        self.0.path().join(file).display().to_string()
    }

    pub(crate) fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.path(file)).unwrap()
    }
}
