//! Passes that compute parts of the model.

pub(crate) mod transitions;
