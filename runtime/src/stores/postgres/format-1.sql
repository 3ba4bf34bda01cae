CREATE TABLE ensue_format (version bigint PRIMARY KEY);
INSERT INTO ensue_format VALUES (0);

-- An id is the 128 bits of a ULID. JSON is kept as text: jsonb would reorder it and cannot hold an escaped U+0000.
CREATE TABLE ensue_events (
    position   bigint PRIMARY KEY,
    version    bigint NOT NULL,
    revision   bigint NOT NULL,
    created_at timestamptz NOT NULL,
    id         uuid NOT NULL,
    system_id  uuid NOT NULL,
    actor      text COLLATE "C" NOT NULL,
    actor_id   text COLLATE "C" NOT NULL,
    type       text COLLATE "C" NOT NULL,
    data       text NOT NULL,
    meta       text NOT NULL
);
-- The condition is always true. It keeps a plan made for an empty table from reading this index whole for a position.
CREATE INDEX ON ensue_events (system_id, position) WHERE system_id IS NOT NULL;
CREATE INDEX ON ensue_events (id);

CREATE TABLE ensue_names (
    actor       text COLLATE "C",
    actor_id    text COLLATE "C",
    taken_after bigint,
    system_id   uuid NOT NULL,
    taken_at    timestamptz NOT NULL,
    released_by bigint,
    released_at timestamptz,
    PRIMARY KEY (actor, actor_id, taken_after)
);
CREATE INDEX ON ensue_names (system_id);

CREATE TABLE ensue_commands (
    actor      text COLLATE "C",
    actor_id   text COLLATE "C",
    command_id text COLLATE "C",
    body       text NOT NULL,
    PRIMARY KEY (actor, actor_id, command_id)
);

CREATE TABLE ensue_checkpoints (
    name     text COLLATE "C" PRIMARY KEY,
    revision bigint NOT NULL,
    position bigint NOT NULL,
    body     text NOT NULL
);

CREATE TABLE ensue_snapshots (
    system_id uuid,
    actor     text COLLATE "C",
    slot      text COLLATE "C",
    vector    text NOT NULL,
    ancestor  text NOT NULL,
    position  bigint NOT NULL,
    state     text NOT NULL,
    meta      text NOT NULL,
    PRIMARY KEY (system_id, actor, slot)
);

CREATE TABLE ensue_packs (
    system_id    uuid,
    vector_hash  text COLLATE "C",
    vector       text NOT NULL,
    last_version bigint NOT NULL,
    events       text NOT NULL,
    PRIMARY KEY (system_id, vector_hash)
);

CREATE TABLE ensue_indexes (
    actor       text COLLATE "C" PRIMARY KEY,
    fingerprint bigint NOT NULL,
    position    bigint NOT NULL,
    live        boolean NOT NULL
);

CREATE TABLE ensue_keys (
    actor_id text COLLATE "C" NOT NULL,
    actor    text COLLATE "C" NOT NULL,
    field    text COLLATE "C" NOT NULL,
    key      bytea NOT NULL,
    long_key bytea NOT NULL
);
CREATE INDEX ON ensue_keys (actor_id, actor, field);
CREATE INDEX ON ensue_keys (actor, field, key, actor_id) WHERE length(key) <= 256;
-- With no primary key, a publication of all tables would otherwise forbid deletes.
ALTER TABLE ensue_keys REPLICA IDENTITY FULL;

-- With a plain = on the stream, the planner may walk the whole log backwards in search of its last event.
CREATE VIEW ensue_heads AS
SELECT actor, actor_id, taken_after,
    CASE WHEN released_by IS NULL THEN system_id END AS holder,
    CASE WHEN released_by IS NULL
        THEN (
            SELECT id FROM ensue_events AS e WHERE e.system_id = ANY (ARRAY[n.system_id])
            ORDER BY e.system_id DESC, position DESC LIMIT 1
        )
        ELSE (SELECT id FROM ensue_events WHERE position = released_by)
    END AS last_event
FROM ensue_names AS n;

CREATE VIEW ensue_history AS
SELECT n.actor, n.actor_id, position, id, version, type, revision, data, created_at, meta
FROM ensue_names AS n JOIN ensue_events AS e ON e.system_id = n.system_id
WHERE released_by IS NULL;

-- Plans are kept for a connection's life, perhaps from when the tables were empty. So these functions reach rows
-- through correlated subqueries, which leave no join for the planner to get wrong.
CREATE FUNCTION ensue_set_keys(
    indexes text[],
    cleared_actor text[], cleared_field text[], cleared_id text[],
    added_actor text[], added_field text[], added_id text[], added_key bytea[], added_long_key bytea[]
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM ensue_keys WHERE ctid = ANY (ARRAY(
        SELECT old_key.place
        FROM unnest(cleared_actor, cleared_field, cleared_id) AS c (actor, field, actor_id), LATERAL (
            SELECT ctid AS place FROM ensue_keys AS k
            WHERE k.actor_id = c.actor_id AND k.actor = c.actor AND k.field = c.field OFFSET 0
        ) AS old_key
        WHERE indexes IS NULL OR c.actor = ANY (indexes)
    ));
    INSERT INTO ensue_keys (actor, field, actor_id, key, long_key)
    SELECT * FROM unnest(added_actor, added_field, added_id, added_key, added_long_key) AS a (actor)
    WHERE indexes IS NULL OR a.actor = ANY (indexes);
END
$$;

-- A notification slows a commit down, so it is sent only while a listener holds a share of this second lock.
CREATE FUNCTION ensue_is_listened_to(write_lock bigint) RETURNS boolean LANGUAGE sql AS
'SELECT NOT pg_try_advisory_xact_lock(~write_lock)';

-- Commits a batch that is nothing but events, all of whose conditions hold while the log has this length. Returns the
-- new length, or null with nothing written if it had another, or if a search index would be left behind.
CREATE FUNCTION ensue_append(
    write_lock bigint, channel text, log_length bigint, indexed_actor text[], indexed_fingerprint bigint[],
    event_actor text[], event_actor_id text[], event_id uuid[], event_system_id uuid[], event_version bigint[],
    event_type text[], event_revision bigint[], event_data text[], event_time timestamptz[], event_meta text[]
) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(write_lock);
    INSERT INTO ensue_events (actor, actor_id, id, system_id, version, type, revision, data, created_at, meta, position)
    SELECT unnest(event_actor), unnest(event_actor_id), unnest(event_id), unnest(event_system_id),
        unnest(event_version), unnest(event_type), unnest(event_revision), unnest(event_data), unnest(event_time),
        unnest(event_meta), generate_series(log_length + 1, log_length + cardinality(event_id))
    WHERE log_length = (SELECT position FROM ensue_events ORDER BY position DESC LIMIT 1) AND NOT EXISTS (
        SELECT FROM ensue_indexes WHERE live AND actor = ANY (event_actor)
            AND fingerprint IS DISTINCT FROM indexed_fingerprint[array_position(indexed_actor, actor)]
    );
    IF FOUND AND ensue_is_listened_to(write_lock) THEN
        PERFORM pg_notify(channel, (log_length + cardinality(event_id))::text);
    END IF;
    RETURN CASE WHEN FOUND THEN log_length + cardinality(event_id) END;
END
$$;

-- Returns the log's length before the batch, and the place of each condition that failed. An expected length of -1
-- stands for any.
CREATE FUNCTION ensue_commit(
    write_lock bigint, channel text, vouched_length bigint, vouched_count bigint, expected_length bigint,
    read_actor text[], read_id text[], read_head text[],
    unused_actor text[], unused_id text[], unused_command text[],
    event_actor text[], event_actor_id text[], event_id uuid[], event_system_id uuid[], event_version bigint[],
    event_type text[], event_revision bigint[], event_data text[], event_time timestamptz[], event_meta text[],
    taken_actor text[], taken_id text[], taken_system_id uuid[], taken_offset bigint[], taken_time timestamptz[],
    freed_actor text[], freed_id text[], freed_system_id uuid[], freed_offset bigint[], freed_time timestamptz[],
    record_actor text[], record_id text[], record_command text[], record_body text[],
    indexed_actor text[], indexed_fingerprint bigint[], unindexed_actor text[],
    cleared_actor text[], cleared_field text[], cleared_id text[],
    added_actor text[], added_field text[], added_id text[], added_key bytea[], added_long_key bytea[]
) RETURNS TABLE (finding text, number bigint) LANGUAGE plpgsql AS $$
DECLARE
    log_length bigint;
    in_step text[];
    left_behind text[];
    freed record;
    conflicted boolean := false;
BEGIN
    -- Held until the commit is visible. Each statement from here on sees all the commits before this one.
    PERFORM pg_advisory_xact_lock(write_lock);

    SELECT coalesce((SELECT position FROM ensue_events ORDER BY position DESC LIMIT 1), 0),
        array_agg(actor) FILTER (WHERE fingerprint = written_with),
        array_agg(actor) FILTER (WHERE fingerprint IS DISTINCT FROM written_with)
    INTO log_length, in_step, left_behind
    FROM (
        SELECT actor, fingerprint, indexed_fingerprint[array_position(indexed_actor, actor)] AS written_with
        FROM ensue_indexes WHERE live AND actor = ANY (indexed_actor || unindexed_actor)
    ) AS touched;

    IF log_length <> vouched_length THEN
        vouched_count := 0;
    END IF;
    IF cardinality(read_actor) > vouched_count THEN
        RETURN QUERY
        SELECT 'name', r.n - 1
        FROM unnest(read_actor, read_id, read_head) WITH ORDINALITY AS r (actor, actor_id, head, n)
        WHERE CASE WHEN r.n > vouched_count THEN r.head <> coalesce((
            SELECT concat(encode(uuid_send(holder), 'hex'), ':', encode(uuid_send(last_event), 'hex'))
            FROM ensue_heads AS h
            WHERE h.actor = r.actor AND h.actor_id = r.actor_id ORDER BY taken_after DESC LIMIT 1
        ), ':') END;
        conflicted := FOUND;
    END IF;
    IF cardinality(unused_actor) > 0 THEN
        RETURN QUERY
        SELECT 'command', u.n - 1
        FROM unnest(unused_actor, unused_id, unused_command) WITH ORDINALITY AS u (actor, actor_id, command_id, n)
        WHERE (
            SELECT 1 FROM ensue_commands AS c
            WHERE c.actor = u.actor AND c.actor_id = u.actor_id AND c.command_id = u.command_id
        ) IS NOT NULL;
        conflicted := conflicted OR FOUND;
    END IF;
    finding := 'length';
    number := log_length;
    IF conflicted OR expected_length NOT IN (-1, log_length) THEN
        RETURN NEXT;
        RETURN;
    END IF;

    INSERT INTO ensue_events (actor, actor_id, id, system_id, version, type, revision, data, created_at, meta, position)
    SELECT unnest(event_actor), unnest(event_actor_id), unnest(event_id), unnest(event_system_id),
        unnest(event_version), unnest(event_type), unnest(event_revision), unnest(event_data), unnest(event_time),
        unnest(event_meta), generate_series(log_length + 1, log_length + cardinality(event_id));

    IF cardinality(taken_actor) > 0 THEN
        INSERT INTO ensue_names (actor, actor_id, system_id, taken_after, taken_at)
        SELECT actor, actor_id, system_id, log_length + events_before, changed_at
        FROM unnest(taken_actor, taken_id, taken_system_id, taken_offset, taken_time)
            AS t (actor, actor_id, system_id, events_before, changed_at);
    END IF;
    IF cardinality(freed_actor) > 0 THEN
        FOR freed IN
            SELECT * FROM unnest(freed_actor, freed_id, freed_system_id, freed_offset, freed_time)
                AS f (actor, actor_id, system_id, events_before, changed_at)
        LOOP
            UPDATE ensue_names SET released_by = log_length + freed.events_before, released_at = freed.changed_at
            WHERE actor = freed.actor AND actor_id = freed.actor_id AND taken_after = (
                SELECT max(taken_after) FROM ensue_names
                WHERE actor = freed.actor AND actor_id = freed.actor_id AND system_id = freed.system_id
                    AND taken_after <= log_length + freed.events_before
            );
        END LOOP;
    END IF;
    IF cardinality(record_actor) > 0 THEN
        INSERT INTO ensue_commands (actor, actor_id, command_id, body)
        SELECT * FROM unnest(record_actor, record_id, record_command, record_body);
    END IF;

    IF in_step IS NOT NULL AND cardinality(cleared_actor) > 0 THEN
        PERFORM ensue_set_keys(
            in_step, cleared_actor, cleared_field, cleared_id,
            added_actor, added_field, added_id, added_key, added_long_key
        );
    END IF;
    IF left_behind IS NOT NULL THEN
        UPDATE ensue_indexes SET live = false, position = log_length WHERE actor = ANY (left_behind);
    END IF;

    IF ensue_is_listened_to(write_lock) THEN
        PERFORM pg_notify(channel, (log_length + cardinality(event_id))::text);
    END IF;
    RETURN NEXT;
END
$$;
