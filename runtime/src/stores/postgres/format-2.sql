-- A release of format 1 does not name this column, so its events get 0, which stands for no checksum.
ALTER TABLE ensue_events ADD COLUMN checksum bigint NOT NULL DEFAULT 0;

-- The position up to which the missing checksums have been added.
DROP TABLE IF EXISTS ensue_checksums;
CREATE TABLE ensue_checksums (filled_to bigint PRIMARY KEY);
INSERT INTO ensue_checksums VALUES (0);

-- These two functions take each event's checksum, into which they mix its position. Those of format 1 stay beside them,
-- for the processes that still call them.

-- Commits a batch that is nothing but events, all of whose conditions hold while the log has this length and ends with
-- the one event in `last_event`. Returns the new length, or null with nothing written if the log ends otherwise, or if
-- a search index would be left behind.
CREATE OR REPLACE FUNCTION ensue_append(
    write_lock bigint, channel text, log_length bigint, last_event uuid[],
    indexed_actor text[], indexed_fingerprint bigint[],
    event_actor text[], event_actor_id text[], event_id uuid[], event_system_id uuid[], event_version bigint[],
    event_type text[], event_revision bigint[], event_data text[], event_time timestamptz[], event_meta text[],
    event_checksum bigint[]
) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(write_lock);
    INSERT INTO ensue_events
        (actor, actor_id, id, system_id, version, type, revision, data, created_at, meta, position, checksum)
    SELECT unnest(event_actor), unnest(event_actor_id), unnest(event_id), unnest(event_system_id),
        unnest(event_version), unnest(event_type), unnest(event_revision), unnest(event_data), unnest(event_time),
        unnest(event_meta), generate_series(log_length + 1, log_length + cardinality(event_id)),
        unnest(event_checksum) # (generate_series(log_length + 1, log_length + cardinality(event_id)) % 4294967291)
    WHERE (
        SELECT position = log_length AND id = last_event[1] FROM ensue_events ORDER BY position DESC LIMIT 1
    ) AND NOT EXISTS (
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
CREATE OR REPLACE FUNCTION ensue_commit(
    write_lock bigint, channel text, vouched_length bigint, vouched_count bigint, expected_length bigint,
    read_actor text[], read_id text[], read_head text[],
    unused_actor text[], unused_id text[], unused_command text[],
    event_actor text[], event_actor_id text[], event_id uuid[], event_system_id uuid[], event_version bigint[],
    event_type text[], event_revision bigint[], event_data text[], event_time timestamptz[], event_meta text[],
    event_checksum bigint[],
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

    INSERT INTO ensue_events
        (actor, actor_id, id, system_id, version, type, revision, data, created_at, meta, position, checksum)
    SELECT unnest(event_actor), unnest(event_actor_id), unnest(event_id), unnest(event_system_id),
        unnest(event_version), unnest(event_type), unnest(event_revision), unnest(event_data), unnest(event_time),
        unnest(event_meta), generate_series(log_length + 1, log_length + cardinality(event_id)),
        unnest(event_checksum) # (generate_series(log_length + 1, log_length + cardinality(event_id)) % 4294967291);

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
