//! What a node shows a server to be let in. Files are read for each connection, since they may have been renewed.

use std::fs::read;
use std::path::Path;

use async_nats::Auth;
use ensue::__private::extension::ascii_in;
use nkeys::KeyPair;

use crate::failure::{Result, misconfigured};
use crate::options::Login;

impl Login {
    /// The answer to a server's challenge.
    pub fn answer(&self, nonce: &[u8]) -> Result<Auth> {
        let (mut auth, mut key) = (Auth::new(), None);
        auth.password = self.user.as_ref().map(|_| self.password.clone().unwrap_or_default());
        (auth.username, auth.token) = (self.user.clone(), self.token.clone());
        if let Some(path) = &self.nkey {
            auth.nkey = Some(key.insert(read_nkey(path)?).public_key());
        }
        if let Some(path) = &self.credentials {
            (auth.jwt, key) = read_credentials(path).map(|(jwt, key)| (Some(jwt), Some(key)))?;
        }
        let unusable = |error| misconfigured(format!("cannot sign with the URL's NKey: {error}"));
        auth.signature = key.map(|key| key.sign(nonce)).transpose().map_err(unusable)?;
        Ok(auth)
    }
}

/// The path is never shown, since it may be a seed that was put in its place.
fn read_nkey(path: &Path) -> Result<KeyPair> {
    let unreadable = |error| misconfigured(format!("cannot read the file whose path is the URL's NKey: {error}"));
    let invalid = |_| misconfigured("the URL's NKey file does not hold an NKey seed, which starts with `S`");
    KeyPair::from_seed(ascii_in(&read(path).map_err(unreadable)?).trim()).map_err(invalid)
}

/// A `.creds` file has a JWT and then a seed, each between two lines of dashes.
fn read_credentials(path: &Path) -> Result<(String, KeyPair)> {
    let text = ascii_in(&read_file(path)?);
    let lines: Vec<_> = text.lines().map(str::trim).collect();
    let mut values = lines.array_windows().filter_map(|[before, value, after]| {
        let is_word = !value.is_empty() && !value.contains(' ');
        (is_word && before.ends_with("---") && after.starts_with("---")).then_some(*value)
    });
    let found = values.next().map(str::to_owned).zip(values.next().and_then(|seed| KeyPair::from_seed(seed).ok()));
    found.ok_or_else(|| misconfigured(format!("`{}` is not a NATS credentials file", path.display())))
}

pub(crate) fn read_file(path: &Path) -> Result<Vec<u8>> {
    read(path).map_err(|error| misconfigured(format!("cannot read `{}`: {error}", path.display())))
}
