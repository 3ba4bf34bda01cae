CREATE TABLE ensue_format (version INTEGER NOT NULL);
INSERT INTO ensue_format VALUES (0);

-- An id is the 16 bytes of a ULID, and a time counts microseconds from 1970.
CREATE TABLE ensue_events (
    position   INTEGER PRIMARY KEY,
    id         BLOB NOT NULL,
    actor      TEXT NOT NULL,
    actor_id   TEXT NOT NULL,
    system_id  BLOB NOT NULL,
    version    INTEGER NOT NULL,
    type       TEXT NOT NULL,
    revision   INTEGER NOT NULL,
    data       TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    meta       TEXT NOT NULL
);
-- Each entry ends with the row id, which is the position.
CREATE INDEX ensue_events_by_stream ON ensue_events (system_id);
CREATE INDEX ensue_events_by_id ON ensue_events (id);

CREATE TABLE ensue_names (
    actor       TEXT NOT NULL,
    actor_id    TEXT NOT NULL,
    taken_after INTEGER NOT NULL,
    system_id   BLOB NOT NULL,
    taken_at    INTEGER NOT NULL,
    released_by INTEGER,
    released_at INTEGER,
    PRIMARY KEY (actor, actor_id, taken_after)
) WITHOUT ROWID;
CREATE INDEX ensue_names_by_holder ON ensue_names (system_id);

CREATE TABLE ensue_commands (
    actor      TEXT NOT NULL,
    actor_id   TEXT NOT NULL,
    command_id TEXT NOT NULL,
    body       TEXT NOT NULL,
    PRIMARY KEY (actor, actor_id, command_id)
);

CREATE TABLE ensue_checkpoints (
    name     TEXT PRIMARY KEY,
    revision INTEGER NOT NULL,
    position INTEGER NOT NULL,
    body     TEXT NOT NULL
);

CREATE TABLE ensue_snapshots (
    system_id BLOB NOT NULL,
    actor     TEXT NOT NULL,
    slot      TEXT NOT NULL,
    vector    TEXT NOT NULL,
    ancestor  TEXT NOT NULL,
    position  INTEGER NOT NULL,
    state     TEXT NOT NULL,
    meta      TEXT NOT NULL,
    PRIMARY KEY (system_id, actor, slot)
);

CREATE TABLE ensue_packs (
    system_id    BLOB NOT NULL,
    vector_hash  TEXT NOT NULL,
    vector       TEXT NOT NULL,
    last_version INTEGER NOT NULL,
    events       TEXT NOT NULL,
    PRIMARY KEY (system_id, vector_hash)
);

CREATE TABLE ensue_indexes (
    actor       TEXT PRIMARY KEY,
    fingerprint INTEGER NOT NULL,
    position    INTEGER NOT NULL,
    live        INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE ensue_keys (
    actor_id TEXT NOT NULL,
    actor    TEXT NOT NULL,
    field    TEXT NOT NULL,
    key      BLOB NOT NULL,
    long_key BLOB NOT NULL,
    PRIMARY KEY (actor_id, actor, field, key, long_key)
) WITHOUT ROWID;
CREATE INDEX ensue_keys_by_key ON ensue_keys (actor, field, key, actor_id) WHERE length(key) <= 256;

CREATE VIEW ensue_heads AS
SELECT actor, actor_id, taken_after,
    CASE WHEN released_by IS NULL THEN system_id END AS holder,
    CASE WHEN released_by IS NULL
        THEN (SELECT id FROM ensue_events AS e WHERE e.system_id = n.system_id ORDER BY position DESC LIMIT 1)
        ELSE (SELECT id FROM ensue_events WHERE position = released_by)
    END AS last_event
FROM ensue_names AS n;

CREATE VIEW ensue_history AS
SELECT n.actor, n.actor_id, position, id, version, type, revision, data,
    strftime('%Y-%m-%dT%H:%M:%fZ', created_at / 1000 / 1e3, 'unixepoch') AS created_at, meta
FROM ensue_names AS n JOIN ensue_events AS e ON e.system_id = n.system_id
WHERE released_by IS NULL;
