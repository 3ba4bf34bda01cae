CREATE SCHEMA frozen;
CREATE FUNCTION frozen.ensue_append(write_lock bigint, channel text, log_length bigint, indexed_actor text[], indexed_fingerprint bigint[], event_actor text[], event_actor_id text[], event_id uuid[], event_system_id uuid[], event_version bigint[], event_type text[], event_revision bigint[], event_data text[], event_time timestamp with time zone[], event_meta text[]) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(write_lock);
    INSERT INTO "frozen".ensue_events (actor, actor_id, id, system_id, version, type, revision, data, created_at, meta, position)
    SELECT unnest(event_actor), unnest(event_actor_id), unnest(event_id), unnest(event_system_id),
        unnest(event_version), unnest(event_type), unnest(event_revision), unnest(event_data), unnest(event_time),
        unnest(event_meta), generate_series(log_length + 1, log_length + cardinality(event_id))
    WHERE log_length = (SELECT position FROM "frozen".ensue_events ORDER BY position DESC LIMIT 1) AND NOT EXISTS (
        SELECT FROM "frozen".ensue_indexes WHERE live AND actor = ANY (event_actor)
            AND fingerprint IS DISTINCT FROM indexed_fingerprint[array_position(indexed_actor, actor)]
    );
    IF FOUND AND "frozen".ensue_is_listened_to(write_lock) THEN
        PERFORM pg_notify(channel, (log_length + cardinality(event_id))::text);
    END IF;
    RETURN CASE WHEN FOUND THEN log_length + cardinality(event_id) END;
END
$$;
CREATE FUNCTION frozen.ensue_commit(write_lock bigint, channel text, vouched_length bigint, vouched_count bigint, expected_length bigint, read_actor text[], read_id text[], read_head text[], unused_actor text[], unused_id text[], unused_command text[], event_actor text[], event_actor_id text[], event_id uuid[], event_system_id uuid[], event_version bigint[], event_type text[], event_revision bigint[], event_data text[], event_time timestamp with time zone[], event_meta text[], taken_actor text[], taken_id text[], taken_system_id uuid[], taken_offset bigint[], taken_time timestamp with time zone[], freed_actor text[], freed_id text[], freed_system_id uuid[], freed_offset bigint[], freed_time timestamp with time zone[], record_actor text[], record_id text[], record_command text[], record_body text[], indexed_actor text[], indexed_fingerprint bigint[], unindexed_actor text[], cleared_actor text[], cleared_field text[], cleared_id text[], added_actor text[], added_field text[], added_id text[], added_key bytea[], added_long_key bytea[]) RETURNS TABLE(finding text, number bigint)
    LANGUAGE plpgsql
    AS $$
DECLARE
    log_length bigint;
    in_step text[];
    left_behind text[];
    freed record;
    conflicted boolean := false;
BEGIN
    -- Held until the commit is visible. Each statement from here on sees all the commits before this one.
    PERFORM pg_advisory_xact_lock(write_lock);
    SELECT coalesce((SELECT position FROM "frozen".ensue_events ORDER BY position DESC LIMIT 1), 0),
        array_agg(actor) FILTER (WHERE fingerprint = written_with),
        array_agg(actor) FILTER (WHERE fingerprint IS DISTINCT FROM written_with)
    INTO log_length, in_step, left_behind
    FROM (
        SELECT actor, fingerprint, indexed_fingerprint[array_position(indexed_actor, actor)] AS written_with
        FROM "frozen".ensue_indexes WHERE live AND actor = ANY (indexed_actor || unindexed_actor)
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
            FROM "frozen".ensue_heads AS h
            WHERE h.actor = r.actor AND h.actor_id = r.actor_id ORDER BY taken_after DESC LIMIT 1
        ), ':') END;
        conflicted := FOUND;
    END IF;
    IF cardinality(unused_actor) > 0 THEN
        RETURN QUERY
        SELECT 'command', u.n - 1
        FROM unnest(unused_actor, unused_id, unused_command) WITH ORDINALITY AS u (actor, actor_id, command_id, n)
        WHERE (
            SELECT 1 FROM "frozen".ensue_commands AS c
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
    INSERT INTO "frozen".ensue_events (actor, actor_id, id, system_id, version, type, revision, data, created_at, meta, position)
    SELECT unnest(event_actor), unnest(event_actor_id), unnest(event_id), unnest(event_system_id),
        unnest(event_version), unnest(event_type), unnest(event_revision), unnest(event_data), unnest(event_time),
        unnest(event_meta), generate_series(log_length + 1, log_length + cardinality(event_id));
    IF cardinality(taken_actor) > 0 THEN
        INSERT INTO "frozen".ensue_names (actor, actor_id, system_id, taken_after, taken_at)
        SELECT actor, actor_id, system_id, log_length + events_before, changed_at
        FROM unnest(taken_actor, taken_id, taken_system_id, taken_offset, taken_time)
            AS t (actor, actor_id, system_id, events_before, changed_at);
    END IF;
    IF cardinality(freed_actor) > 0 THEN
        FOR freed IN
            SELECT * FROM unnest(freed_actor, freed_id, freed_system_id, freed_offset, freed_time)
                AS f (actor, actor_id, system_id, events_before, changed_at)
        LOOP
            UPDATE "frozen".ensue_names SET released_by = log_length + freed.events_before, released_at = freed.changed_at
            WHERE actor = freed.actor AND actor_id = freed.actor_id AND taken_after = (
                SELECT max(taken_after) FROM "frozen".ensue_names
                WHERE actor = freed.actor AND actor_id = freed.actor_id AND system_id = freed.system_id
                    AND taken_after <= log_length + freed.events_before
            );
        END LOOP;
    END IF;
    IF cardinality(record_actor) > 0 THEN
        INSERT INTO "frozen".ensue_commands (actor, actor_id, command_id, body)
        SELECT * FROM unnest(record_actor, record_id, record_command, record_body);
    END IF;
    IF in_step IS NOT NULL AND cardinality(cleared_actor) > 0 THEN
        PERFORM "frozen".ensue_set_keys(
            in_step, cleared_actor, cleared_field, cleared_id,
            added_actor, added_field, added_id, added_key, added_long_key
        );
    END IF;
    IF left_behind IS NOT NULL THEN
        UPDATE "frozen".ensue_indexes SET live = false, position = log_length WHERE actor = ANY (left_behind);
    END IF;
    IF "frozen".ensue_is_listened_to(write_lock) THEN
        PERFORM pg_notify(channel, (log_length + cardinality(event_id))::text);
    END IF;
    RETURN NEXT;
END
$$;
CREATE FUNCTION frozen.ensue_is_listened_to(write_lock bigint) RETURNS boolean
    LANGUAGE sql
    AS $$SELECT NOT pg_try_advisory_xact_lock(~write_lock)$$;
CREATE FUNCTION frozen.ensue_set_keys(indexes text[], cleared_actor text[], cleared_field text[], cleared_id text[], added_actor text[], added_field text[], added_id text[], added_key bytea[], added_long_key bytea[]) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
    DELETE FROM "frozen".ensue_keys WHERE ctid = ANY (ARRAY(
        SELECT old_key.place
        FROM unnest(cleared_actor, cleared_field, cleared_id) AS c (actor, field, actor_id), LATERAL (
            SELECT ctid AS place FROM "frozen".ensue_keys AS k
            WHERE k.actor_id = c.actor_id AND k.actor = c.actor AND k.field = c.field OFFSET 0
        ) AS old_key
        WHERE indexes IS NULL OR c.actor = ANY (indexes)
    ));
    INSERT INTO "frozen".ensue_keys (actor, field, actor_id, key, long_key)
    SELECT * FROM unnest(added_actor, added_field, added_id, added_key, added_long_key) AS a (actor)
    WHERE indexes IS NULL OR a.actor = ANY (indexes);
END
$$;
CREATE TABLE frozen.ensue_checkpoints (
    name text NOT NULL COLLATE pg_catalog."C",
    revision bigint NOT NULL,
    "position" bigint NOT NULL,
    body text NOT NULL
);
CREATE TABLE frozen.ensue_commands (
    actor text NOT NULL COLLATE pg_catalog."C",
    actor_id text NOT NULL COLLATE pg_catalog."C",
    command_id text NOT NULL COLLATE pg_catalog."C",
    body text NOT NULL
);
CREATE TABLE frozen.ensue_events (
    "position" bigint NOT NULL,
    version bigint NOT NULL,
    revision bigint NOT NULL,
    created_at timestamp with time zone NOT NULL,
    id uuid NOT NULL,
    system_id uuid NOT NULL,
    actor text NOT NULL COLLATE pg_catalog."C",
    actor_id text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    data text NOT NULL,
    meta text NOT NULL
);
CREATE TABLE frozen.ensue_format (
    version bigint NOT NULL
);
CREATE TABLE frozen.ensue_names (
    actor text NOT NULL COLLATE pg_catalog."C",
    actor_id text NOT NULL COLLATE pg_catalog."C",
    taken_after bigint NOT NULL,
    system_id uuid NOT NULL,
    taken_at timestamp with time zone NOT NULL,
    released_by bigint,
    released_at timestamp with time zone
);
CREATE VIEW frozen.ensue_heads AS
 SELECT n.actor,
    n.actor_id,
    n.taken_after,
        CASE
            WHEN (n.released_by IS NULL) THEN n.system_id
            ELSE NULL::uuid
        END AS holder,
        CASE
            WHEN (n.released_by IS NULL) THEN ( SELECT e.id
               FROM frozen.ensue_events e
              WHERE (e.system_id = ANY (ARRAY[n.system_id]))
              ORDER BY e.system_id DESC, e."position" DESC
             LIMIT 1)
            ELSE ( SELECT ensue_events.id
               FROM frozen.ensue_events
              WHERE (ensue_events."position" = n.released_by))
        END AS last_event
   FROM frozen.ensue_names n;
CREATE VIEW frozen.ensue_history AS
 SELECT n.actor,
    n.actor_id,
    e."position",
    e.id,
    e.version,
    e.type,
    e.revision,
    e.data,
    e.created_at,
    e.meta
   FROM (frozen.ensue_names n
     JOIN frozen.ensue_events e ON ((e.system_id = n.system_id)))
  WHERE (n.released_by IS NULL);
CREATE TABLE frozen.ensue_indexes (
    actor text NOT NULL COLLATE pg_catalog."C",
    fingerprint bigint NOT NULL,
    "position" bigint NOT NULL,
    live boolean NOT NULL
);
CREATE TABLE frozen.ensue_keys (
    actor_id text NOT NULL COLLATE pg_catalog."C",
    actor text NOT NULL COLLATE pg_catalog."C",
    field text NOT NULL COLLATE pg_catalog."C",
    key bytea NOT NULL,
    long_key bytea NOT NULL
);
ALTER TABLE ONLY frozen.ensue_keys REPLICA IDENTITY FULL;
CREATE TABLE frozen.ensue_packs (
    system_id uuid NOT NULL,
    vector_hash text NOT NULL COLLATE pg_catalog."C",
    vector text NOT NULL,
    last_version bigint NOT NULL,
    events text NOT NULL
);
CREATE TABLE frozen.ensue_snapshots (
    system_id uuid NOT NULL,
    actor text NOT NULL COLLATE pg_catalog."C",
    slot text NOT NULL COLLATE pg_catalog."C",
    vector text NOT NULL,
    ancestor text NOT NULL,
    "position" bigint NOT NULL,
    state text NOT NULL,
    meta text NOT NULL
);
INSERT INTO frozen.ensue_checkpoints VALUES ('notice', 6, 9, '{"holder":null,"must_reset":false,"failure":null,"in_database":false}');
INSERT INTO frozen.ensue_commands VALUES ('frozen.account', 'A-1', 'wage-1', '{"topic":"account.deposit","command":{"amount":"10.50","memo":"wage"},"first_event":"01KDWPVNG0D51Y8QZCREK78XDM","results":[{"actor":"frozen.account","system_id":"01KDWPVNG0D5198ZF8D9A6FBEJ","outcome":"accepted","events":1}]}');
INSERT INTO frozen.ensue_commands VALUES ('frozen.account', 'B-1', 'notice/01KDZ98CG0720PTA1PT0CZG0PR/account.tag/1', '{"topic":"account.tag","command":{"tag":"seen"},"first_event":"01KDZ98CG0720SDWAHW0YMWRTQ","results":[{"actor":"frozen.account","system_id":"01KDWPVNG0D51P81GN8B8HJFZA","outcome":"accepted","events":1}]}');
INSERT INTO frozen.ensue_events VALUES (1, 1, 1, '2026-01-01 12:00:00.000001+00', '019b796d-d600-6942-d6c5-33ad54ed993c', '019b796d-d600-6942-947d-e86a5467add2', 'frozen.account', 'A-1', 'account.opened', '{"holder":"Inés \"🦀\"","rate":0.1,"since":"1969-07-20","seen":"2025-12-31T23:59:59.5Z"}', '{"topic":"account.open"}');
INSERT INTO frozen.ensue_events VALUES (2, 1, 1, '2026-01-01 12:00:00.000001+00', '019b796d-d600-6943-87ea-713bf369cb70', '019b796d-d600-6943-6406-1542d1193fea', 'frozen.account', 'B-1', 'account.opened', '{"holder":"O''Mar\\\n","rate":-2.5,"since":"1969-07-20","seen":"2025-12-31T23:59:59.5Z"}', '{"topic":"account.open"}');
INSERT INTO frozen.ensue_events VALUES (3, 2, 1, '2026-01-01 12:00:00.000001+00', '019b796d-d600-6943-e45f-ecc3a67475b4', '019b796d-d600-6942-947d-e86a5467add2', 'frozen.account', 'A-1', 'account.deposited', '{"amount":"10.50","memo":"wage"}', '{"topic":"account.deposit","command":"wage-1","correlation":"payroll","metadata":{"by":"clerk"}}');
INSERT INTO frozen.ensue_events VALUES (4, 3, 1, '2026-01-01 12:00:00.000001+00', '019b796d-d600-6944-9295-58b12f5ed190', '019b796d-d600-6942-947d-e86a5467add2', 'frozen.account', 'A-1', 'account.deposited', '{"amount":"0.25","memo":"interest"}', '{"topic":"account.deposit"}');
INSERT INTO frozen.ensue_events VALUES (5, 2, 1, '2026-01-01 12:00:00.000001+00', '019b796d-d600-6945-6d04-2c1346b0e6c4', '019b796d-d600-6943-6406-1542d1193fea', 'frozen.account', 'B-1', 'account.deposited', '{"amount":"100","memo":"before"}', '{"topic":"account.deposit"}');
INSERT INTO frozen.ensue_events VALUES (6, 4, 1, '2026-01-02 12:00:00.000001+00', '019b7e94-3200-387e-d2c0-d8a1d0200c60', '019b796d-d600-6942-947d-e86a5467add2', 'frozen.account', 'A-1', 'account.renumbered', '{"number":"A-2"}', '{"vector":"frozen:1","topic":"account.renumber"}');
INSERT INTO frozen.ensue_events VALUES (7, 5, 1, '2026-01-02 12:00:00.000001+00', '019b7e94-3200-387f-ae51-12af1123a709', '019b796d-d600-6942-947d-e86a5467add2', 'frozen.account', 'A-2', 'account.paid', '{"amount":"4"}', '{"vector":"frozen:1","topic":"account.pay"}');
INSERT INTO frozen.ensue_events VALUES (8, 3, 1, '2026-01-02 12:00:00.000001+00', '019b7e94-3200-3880-9a30-5accbce60320', '019b796d-d600-6943-6406-1542d1193fea', 'frozen.account', 'B-1', 'account.deposited', '{"amount":"4","memo":"A-2"}', '{"by":"account","byId":"01KDWPVNG0D5198ZF8D9A6FBEJ","vector":"frozen:1","topic":"account.pay","command":"01KDZ98CG071ZN3BQDA3QDRP7P"}');
INSERT INTO frozen.ensue_events VALUES (9, 4, 1, '2026-01-02 12:00:00.000001+00', '019b7e94-3200-3881-6d28-36d019f802d8', '019b796d-d600-6943-6406-1542d1193fea', 'frozen.account', 'B-1', 'account.deposited', '{"amount":"200","memo":"seen"}', '{"vector":"frozen:1","topic":"account.deposit"}');
INSERT INTO frozen.ensue_events VALUES (10, 5, 1, '2026-01-02 12:00:00.000001+00', '019b7e94-3200-3881-96f1-51e03d4e6357', '019b796d-d600-6943-6406-1542d1193fea', 'frozen.account', 'B-1', 'account.tagged', '{"tag":"seen"}', '{"vector":"frozen:1","topic":"account.tag","command":"notice/01KDZ98CG0720PTA1PT0CZG0PR/account.tag/1","correlation":"01KDZ98CG0720S5NY95ZK0FZ97","causation":"01KDZ98CG0720PTA1PT0CZG0PR"}');
INSERT INTO frozen.ensue_events VALUES (11, 6, 1, '2026-01-03 12:00:00.000001+00', '019b83ba-8e00-21ec-9493-e60d65bff923', '019b796d-d600-6943-6406-1542d1193fea', 'frozen.account', 'B-1', 'account.deposited', '{"amount":"300","memo":"unseen"}', '{"vector":"frozen:1","topic":"account.deposit"}');
INSERT INTO frozen.ensue_format VALUES (1);
INSERT INTO frozen.ensue_indexes VALUES ('frozen.account', -3787250435452954411, 0, true);
INSERT INTO frozen.ensue_indexes VALUES ('frozen.statement', 427874166802562823, 11, false);
INSERT INTO frozen.ensue_indexes VALUES ('frozen.account/account.deposited', -5761616067187270291, 11, false);
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', 'holder', '\x4f274d61725c0a', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', 'rate', '\x3ffbffffffffffff', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', 'since', '\x830f62f4', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', 'seen', '\x8818867251d02c9b00', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', 'state', '\x616374697665', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-2', 'frozen.account', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-2', 'frozen.account', 'holder', '\x496ec3a9732022f09fa68022', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-2', 'frozen.account', 'deposits', '\x8102', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-2', 'frozen.account', 'rate', '\xbfb999999999999a', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-2', 'frozen.account', 'since', '\x830f62f4', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-2', 'frozen.account', 'seen', '\x8818867251d02c9b00', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-2', 'frozen.account', 'state', '\x616374697665', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-2', 'frozen.account', 'balance', '\x8106183bdac6ae9bc1c8cc', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', 'tags', '\x7365656e', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', 'balance', '\x82025c', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.account', 'deposits', '\x8104', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.statement', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.statement', 'credits', '\x82025c', '\x');
INSERT INTO frozen.ensue_keys VALUES ('B-1', 'frozen.statement', '$frozen.account', '\x422d31', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-1', 'frozen.statement', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-1', 'frozen.statement', 'credits', '\x810a183bdac6ae9bc1c8cc', '\x');
INSERT INTO frozen.ensue_keys VALUES ('A-1', 'frozen.statement', '$frozen.account', '\x412d31', '\x');
INSERT INTO frozen.ensue_keys VALUES ('3', 'frozen.account/account.deposited', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('3', 'frozen.account/account.deposited', '$position', '\x8103', '\x');
INSERT INTO frozen.ensue_keys VALUES ('3', 'frozen.account/account.deposited', 'memo', '\x77616765', '\x');
INSERT INTO frozen.ensue_keys VALUES ('4', 'frozen.account/account.deposited', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('4', 'frozen.account/account.deposited', '$position', '\x8104', '\x');
INSERT INTO frozen.ensue_keys VALUES ('4', 'frozen.account/account.deposited', 'memo', '\x696e746572657374', '\x');
INSERT INTO frozen.ensue_keys VALUES ('5', 'frozen.account/account.deposited', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('5', 'frozen.account/account.deposited', '$position', '\x8105', '\x');
INSERT INTO frozen.ensue_keys VALUES ('5', 'frozen.account/account.deposited', 'memo', '\x6265666f7265', '\x');
INSERT INTO frozen.ensue_keys VALUES ('8', 'frozen.account/account.deposited', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('8', 'frozen.account/account.deposited', '$position', '\x8108', '\x');
INSERT INTO frozen.ensue_keys VALUES ('8', 'frozen.account/account.deposited', 'memo', '\x412d32', '\x');
INSERT INTO frozen.ensue_keys VALUES ('9', 'frozen.account/account.deposited', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('9', 'frozen.account/account.deposited', '$position', '\x8109', '\x');
INSERT INTO frozen.ensue_keys VALUES ('9', 'frozen.account/account.deposited', 'memo', '\x7365656e', '\x');
INSERT INTO frozen.ensue_keys VALUES ('11', 'frozen.account/account.deposited', '', '\x', '\x');
INSERT INTO frozen.ensue_keys VALUES ('11', 'frozen.account/account.deposited', '$position', '\x810b', '\x');
INSERT INTO frozen.ensue_keys VALUES ('11', 'frozen.account/account.deposited', 'memo', '\x756e7365656e', '\x');
INSERT INTO frozen.ensue_names VALUES ('frozen.account', 'B-1', 1, '019b796d-d600-6943-6406-1542d1193fea', '2026-01-01 12:00:00.000001+00', NULL, NULL);
INSERT INTO frozen.ensue_names VALUES ('frozen.account', 'A-2', 6, '019b796d-d600-6942-947d-e86a5467add2', '2026-01-02 12:00:00.000001+00', NULL, NULL);
INSERT INTO frozen.ensue_names VALUES ('frozen.account', 'A-1', 0, '019b796d-d600-6942-947d-e86a5467add2', '2026-01-01 12:00:00.000001+00', 6, '2026-01-02 12:00:00.000001+00');
INSERT INTO frozen.ensue_names VALUES ('frozen.statement', 'B-1', 11, '019b83ba-8e00-21ed-8b7b-121ce37f30ab', '2026-01-03 12:00:00.000001+00', NULL, NULL);
INSERT INTO frozen.ensue_names VALUES ('frozen.statement', 'A-1', 11, '019b83ba-8e00-21ee-426f-2136125c01e0', '2026-01-03 12:00:00.000001+00', NULL, NULL);
INSERT INTO frozen.ensue_packs VALUES ('019b796d-d600-6942-947d-e86a5467add2', '18de9a734a429f760ef9b934498b04ab', 'frozen:1', 3, '[{"position":1,"event":{"id":"01KDWPVNG0D51DDH9KNNAEV69W","name":{"actor":"frozen.account","id":"A-1"},"system_id":"01KDWPVNG0D5198ZF8D9A6FBEJ","version":1,"event_type":"account.opened","revision":1,"data":"{\"holder\":\"Inés \\\"🦀\\\"\",\"rate\":0.1,\"since\":\"1969-07-20\",\"seen\":\"2025-12-31T23:59:59.5Z\"}","created_at":"2026-01-01T12:00:00.000001Z","meta":"{\"topic\":\"account.open\"}"}},{"position":3,"event":{"id":"01KDWPVNG0D51Y8QZCREK78XDM","name":{"actor":"frozen.account","id":"A-1"},"system_id":"01KDWPVNG0D5198ZF8D9A6FBEJ","version":2,"event_type":"account.deposited","revision":1,"data":"{\"amount\":\"10.50\",\"memo\":\"wage\"}","created_at":"2026-01-01T12:00:00.000001Z","meta":"{\"topic\":\"account.deposit\",\"command\":\"wage-1\",\"correlation\":\"payroll\",\"metadata\":{\"by\":\"clerk\"}}"}},{"position":4,"event":{"id":"01KDWPVNG0D52955ARP4QNXMCG","name":{"actor":"frozen.account","id":"A-1"},"system_id":"01KDWPVNG0D5198ZF8D9A6FBEJ","version":3,"event_type":"account.deposited","revision":1,"data":"{\"amount\":\"0.25\",\"memo\":\"interest\"}","created_at":"2026-01-01T12:00:00.000001Z","meta":"{\"topic\":\"account.deposit\"}"}}]');
INSERT INTO frozen.ensue_packs VALUES ('019b796d-d600-6943-6406-1542d1193fea', '18de9a734a429f760ef9b934498b04ab', 'frozen:1', 3, '[{"position":2,"event":{"id":"01KDWPVNG0D51RFTKH7FSPKJVG","name":{"actor":"frozen.account","id":"B-1"},"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","version":1,"event_type":"account.opened","revision":1,"data":"{\"holder\":\"O''Mar\\\\\\n\",\"rate\":-2.5,\"since\":\"1969-07-20\",\"seen\":\"2025-12-31T23:59:59.5Z\"}","created_at":"2026-01-01T12:00:00.000001Z","meta":"{\"topic\":\"account.open\"}"}},{"position":5,"event":{"id":"01KDWPVNG0D52PT11C2D3B1SP4","name":{"actor":"frozen.account","id":"B-1"},"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","version":2,"event_type":"account.deposited","revision":1,"data":"{\"amount\":\"100\",\"memo\":\"before\"}","created_at":"2026-01-01T12:00:00.000001Z","meta":"{\"topic\":\"account.deposit\"}"}},{"position":8,"event":{"id":"01KDZ98CG07209MC2TSJYEC0S0","name":{"actor":"frozen.account","id":"B-1"},"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","version":3,"event_type":"account.deposited","revision":1,"data":"{\"amount\":\"4\",\"memo\":\"A-2\"}","created_at":"2026-01-02T12:00:00.000001Z","meta":"{\"by\":\"account\",\"byId\":\"01KDWPVNG0D5198ZF8D9A6FBEJ\",\"vector\":\"frozen:1\",\"topic\":\"account.pay\",\"command\":\"01KDZ98CG071ZN3BQDA3QDRP7P\"}"}}]');
INSERT INTO frozen.ensue_packs VALUES ('019b796d-d600-6943-6406-1542d1193fea', '8857d85872e963bc1a59ced6625adea5', 'frozen:2', 6, '[{"position":9,"event":{"id":"01KDZ98CG0720PTA1PT0CZG0PR","name":{"actor":"frozen.account","id":"B-1"},"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","version":4,"event_type":"account.deposited","revision":1,"data":"{\"amount\":\"200\",\"memo\":\"seen\"}","created_at":"2026-01-02T12:00:00.000001Z","meta":"{\"vector\":\"frozen:1\",\"topic\":\"account.deposit\"}"}},{"position":10,"event":{"id":"01KDZ98CG0720SDWAHW0YMWRTQ","name":{"actor":"frozen.account","id":"B-1"},"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","version":5,"event_type":"account.tagged","revision":1,"data":"{\"tag\":\"seen\"}","created_at":"2026-01-02T12:00:00.000001Z","meta":"{\"vector\":\"frozen:1\",\"topic\":\"account.tag\",\"command\":\"notice/01KDZ98CG0720PTA1PT0CZG0PR/account.tag/1\",\"correlation\":\"01KDZ98CG0720S5NY95ZK0FZ97\",\"causation\":\"01KDZ98CG0720PTA1PT0CZG0PR\"}"}},{"position":11,"event":{"id":"01KE1VN3G047P994Z61NJVZY93","name":{"actor":"frozen.account","id":"B-1"},"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","version":6,"event_type":"account.deposited","revision":1,"data":"{\"amount\":\"300\",\"memo\":\"unseen\"}","created_at":"2026-01-03T12:00:00.000001Z","meta":"{\"vector\":\"frozen:1\",\"topic\":\"account.deposit\"}"}}]');
INSERT INTO frozen.ensue_snapshots VALUES ('019b796d-d600-6942-947d-e86a5467add2', 'frozen.account', 'frozen/0', 'frozen:1', '', 4, '{"number":"A-1","state":"active","holder":"Inés \"🦀\"","balance":"10.75","deposits":2,"rate":0.1,"since":"1969-07-20","seen":"2025-12-31T23:59:59.5Z","tags":[]}', '{"format":1,"fingerprint":"cb70fbcb6f6218d5","checksum":"d54e9c0a9fadfab2","progress":{"head":{"system_id":"01KDWPVNG0D5198ZF8D9A6FBEJ","last_event":"01KDWPVNG0D52955ARP4QNXMCG"},"version":3,"anchor":"01KDWPVNG0D52955ARP4QNXMCG","applied":3,"left_out":0,"last_applied":["01KDWPVNG0D52955ARP4QNXMCG","2026-01-01T12:00:00.000001Z"],"latest_time":"2026-01-01T12:00:00.000001Z","last_command":["01KDWPVNG0D52955ARP4QNXMCG","{\"topic\":\"account.deposit\"}","2026-01-01T12:00:00.000001Z"],"related":{},"links":[],"cursors":{}}}');
INSERT INTO frozen.ensue_snapshots VALUES ('019b796d-d600-6943-6406-1542d1193fea', 'frozen.account', 'frozen/0', 'frozen:1', '', 8, '{"number":"B-1","state":"active","holder":"O''Mar\\\n","balance":"104","deposits":2,"rate":-2.5,"since":"1969-07-20","seen":"2025-12-31T23:59:59.5Z","tags":[]}', '{"format":1,"fingerprint":"cb70fbcb6f6218d5","checksum":"36a5446492accc1a","progress":{"head":{"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","last_event":"01KDZ98CG07209MC2TSJYEC0S0"},"version":3,"anchor":"01KDZ98CG07209MC2TSJYEC0S0","applied":3,"left_out":0,"last_applied":["01KDZ98CG07209MC2TSJYEC0S0","2026-01-02T12:00:00.000001Z"],"latest_time":"2026-01-02T12:00:00.000001Z","last_command":["01KDZ98CG07209MC2TSJYEC0S0","{\"by\":\"account\",\"byId\":\"01KDWPVNG0D5198ZF8D9A6FBEJ\",\"vector\":\"frozen:1\",\"topic\":\"account.pay\",\"command\":\"01KDZ98CG071ZN3BQDA3QDRP7P\"}","2026-01-02T12:00:00.000001Z"],"related":{},"links":[],"cursors":{}}}');
INSERT INTO frozen.ensue_snapshots VALUES ('019b796d-d600-6943-6406-1542d1193fea', 'frozen.account', 'frozen/1', 'frozen:2', 'frozen:1', 11, '{"number":"B-1","state":"active","holder":"O''Mar\\\n","balance":"604","deposits":4,"rate":-2.5,"since":"1969-07-20","seen":"2025-12-31T23:59:59.5Z","tags":["seen"]}', '{"format":1,"fingerprint":"cb70fbcb6f6218d5","checksum":"2f2bd03bb2b0271f","progress":{"head":{"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","last_event":"01KE1VN3G047P994Z61NJVZY93"},"version":6,"anchor":"01KE1VN3G047P994Z61NJVZY93","applied":6,"left_out":0,"last_applied":["01KE1VN3G047P994Z61NJVZY93","2026-01-03T12:00:00.000001Z"],"latest_time":"2026-01-03T12:00:00.000001Z","last_command":["01KE1VN3G047P994Z61NJVZY93","{\"vector\":\"frozen:1\",\"topic\":\"account.deposit\"}","2026-01-03T12:00:00.000001Z"],"related":{},"links":[],"cursors":{}}}');
INSERT INTO frozen.ensue_snapshots VALUES ('019b83ba-8e00-21ed-8b7b-121ce37f30ab', 'frozen.statement', 'frozen/0', 'frozen:1', '', 11, '{"number":"B-1","credits":"604"}', '{"format":1,"fingerprint":"05f01d49a8d53f07","checksum":"d8eab67d677350b5","progress":{"head":{"system_id":"01KE1VN3G047PRPYRJ3KHQYC5B","last_event":null},"version":0,"anchor":"01KE1VN3G047P994Z61NJVZY93","applied":4,"left_out":0,"last_applied":["01KE1VN3G047P994Z61NJVZY93","2026-01-03T12:00:00.000001Z"],"latest_time":"2026-01-03T12:00:00.000001Z","last_command":null,"related":{"frozen.account":["01KE1VN3G047P994Z61NJVZY93","2026-01-03T12:00:00.000001Z"]},"links":[{"name":{"actor":"frozen.account","id":"B-1"},"with_history":false,"head":{"system_id":"01KDWPVNG0D51P81GN8B8HJFZA","last_event":"01KE1VN3G047P994Z61NJVZY93"}}],"cursors":{}}}');
INSERT INTO frozen.ensue_snapshots VALUES ('019b83ba-8e00-21ee-426f-2136125c01e0', 'frozen.statement', 'frozen/0', 'frozen:1', '', 11, '{"number":"A-1","credits":"10.75"}', '{"format":1,"fingerprint":"05f01d49a8d53f07","checksum":"af32d43b56e75d47","progress":{"head":{"system_id":"01KE1VN3G047Q44VS16R95R0F0","last_event":null},"version":0,"anchor":"01KDZ98CG071ZD5G6RM7820330","applied":2,"left_out":0,"last_applied":["01KDWPVNG0D52955ARP4QNXMCG","2026-01-01T12:00:00.000001Z"],"latest_time":"2026-01-02T12:00:00.000001Z","last_command":null,"related":{"frozen.account":["01KDWPVNG0D52955ARP4QNXMCG","2026-01-01T12:00:00.000001Z"]},"links":[{"name":{"actor":"frozen.account","id":"A-1"},"with_history":false,"head":{"system_id":null,"last_event":"01KDZ98CG071ZD5G6RM7820330"}}],"cursors":{}}}');
ALTER TABLE ONLY frozen.ensue_checkpoints
    ADD CONSTRAINT ensue_checkpoints_pkey PRIMARY KEY (name);
ALTER TABLE ONLY frozen.ensue_commands
    ADD CONSTRAINT ensue_commands_pkey PRIMARY KEY (actor, actor_id, command_id);
ALTER TABLE ONLY frozen.ensue_events
    ADD CONSTRAINT ensue_events_pkey PRIMARY KEY ("position");
ALTER TABLE ONLY frozen.ensue_format
    ADD CONSTRAINT ensue_format_pkey PRIMARY KEY (version);
ALTER TABLE ONLY frozen.ensue_indexes
    ADD CONSTRAINT ensue_indexes_pkey PRIMARY KEY (actor);
ALTER TABLE ONLY frozen.ensue_names
    ADD CONSTRAINT ensue_names_pkey PRIMARY KEY (actor, actor_id, taken_after);
ALTER TABLE ONLY frozen.ensue_packs
    ADD CONSTRAINT ensue_packs_pkey PRIMARY KEY (system_id, vector_hash);
ALTER TABLE ONLY frozen.ensue_snapshots
    ADD CONSTRAINT ensue_snapshots_pkey PRIMARY KEY (system_id, actor, slot);
CREATE INDEX ensue_events_id_idx ON frozen.ensue_events USING btree (id);
CREATE INDEX ensue_events_system_id_position_idx ON frozen.ensue_events USING btree (system_id, "position") WHERE (system_id IS NOT NULL);
CREATE INDEX ensue_keys_actor_field_key_actor_id_idx ON frozen.ensue_keys USING btree (actor, field, key, actor_id) WHERE (length(key) <= 256);
CREATE INDEX ensue_keys_actor_id_actor_field_idx ON frozen.ensue_keys USING btree (actor_id, actor, field);
CREATE INDEX ensue_names_system_id_idx ON frozen.ensue_names USING btree (system_id);
