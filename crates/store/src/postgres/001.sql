-- A column named `body` holds a value in postcard, as the local store does. The columns beside it
-- are for finding it, and for the views. docs/cluster.md says which views will be kept.

-- One row: the ends of what is followed in order. Sequences would commit out of order.
CREATE TABLE head (
    events bigint NOT NULL DEFAULT 0,
    revisions bigint NOT NULL DEFAULT 0,
    posts bigint NOT NULL DEFAULT 0,
    -- The day that events and revisions are filed under, which never goes back.
    filed date NOT NULL DEFAULT '1970-01-01',
    authority bytea
);
INSERT INTO head DEFAULT VALUES;

CREATE TABLE nodes (
    number bigint GENERATED ALWAYS AS IDENTITY,
    name text PRIMARY KEY,
    address text NOT NULL,
    expires timestamptz NOT NULL,
    followed bigint NOT NULL,
    bulletin bytea NOT NULL DEFAULT ''
);

-- A share is free unless its node is among the nodes.
CREATE TABLE leases (
    share smallint PRIMARY KEY,
    epoch bigint NOT NULL DEFAULT 0,
    node text,
    -- Its engine has obeyed the posts up to this one.
    followed bigint NOT NULL DEFAULT 0
) WITH (fillfactor = 20);
INSERT INTO leases SELECT generate_series(0, 15);

CREATE TABLE posts (position bigint PRIMARY KEY, node text NOT NULL, orders bytea NOT NULL, changes bytea NOT NULL);
-- They last for seconds, which is not worth compressing.
ALTER TABLE posts ALTER orders SET STORAGE EXTERNAL, ALTER changes SET STORAGE EXTERNAL;

CREATE TABLE journal (
    sequence bigint PRIMARY KEY,
    time timestamptz NOT NULL,
    participant text,
    caller text NOT NULL,
    action text NOT NULL,
    body bytea NOT NULL
);

CREATE TABLE idempotency_keys (key bytea PRIMARY KEY, sequence bigint NOT NULL);
CREATE TABLE allocations (sequence bigint PRIMARY KEY, holder text);
CREATE INDEX ON allocations (holder, sequence);
CREATE TABLE records (key bytea PRIMARY KEY, body bytea NOT NULL);
CREATE TABLE key_rings (id bigint PRIMARY KEY, body bytea NOT NULL);

-- The registry. Each has a name, and up to two rows that it refers to.
CREATE TABLE points (id bigint PRIMARY KEY, name text NOT NULL, site bigint, point bigint, body bytea NOT NULL);
CREATE TABLE groups (LIKE points INCLUDING ALL);
CREATE TABLE sites (LIKE points INCLUDING ALL);
CREATE TABLE meters (LIKE points INCLUDING ALL);
CREATE TABLE exchanges (LIKE points INCLUDING ALL);

-- Every row changes each night, and the room lets it stay on its page.
CREATE TABLE meter_states (id bigint PRIMARY KEY, body bytea NOT NULL) WITH (fillfactor = 45);
CREATE TABLE shares (share smallint PRIMARY KEY, today date NOT NULL);
CREATE TABLE tallies (
    share smallint,
    key bytea,
    day date NOT NULL,
    body bytea NOT NULL,
    PRIMARY KEY (share, key)
) WITH (fillfactor = 50);

CREATE TABLE progress (
    command bigint,
    share smallint,
    piece integer,
    -- The latest piece says whether the command can still change in this share.
    live boolean NOT NULL,
    body bytea NOT NULL,
    PRIMARY KEY (command, share, piece)
);
CREATE INDEX ON progress (share, command) WHERE live;

-- A row is one version of one channel's day. A version with no channel has one row with no suffix.
CREATE TABLE reads (
    meter bigint NOT NULL,
    -- Rises with each version of any day.
    number bigint NOT NULL,
    committed timestamptz NOT NULL,
    source_entry bigint,
    register bigint,
    day date NOT NULL,
    place smallint NOT NULL,
    exponent smallint,
    interval_minutes smallint,
    nmi text NOT NULL,
    serial text NOT NULL,
    source text NOT NULL,
    suffix text,
    unit text,
    -- A varint for each interval that has a value.
    packed bytea,
    -- A letter for each interval, unless all are actual.
    qualities text,
    -- The whole channel, if the columns above do not say all of it.
    body bytea,
    register_reads bytea
) PARTITION BY RANGE (day);
CREATE INDEX ON reads (meter);
CREATE SEQUENCE read_batches;
CREATE TABLE read_days (day date PRIMARY KEY);
CREATE TABLE deleted_days (body bytea);
INSERT INTO deleted_days DEFAULT VALUES;

-- A partition that is made apart and then attached waits for nobody's report.
CREATE FUNCTION make_partition(day date) RETURNS void LANGUAGE plpgsql SET search_path = smms AS $$
DECLARE part text := 'reads_' || to_char(day, 'YYYYMMDD');
BEGIN
    PERFORM pg_advisory_xact_lock(hashtext('smms partitions'));
    IF NOT EXISTS (SELECT FROM pg_class WHERE relname = part::name AND relnamespace = 'smms'::regnamespace) THEN
        EXECUTE format('CREATE TABLE %I (LIKE reads)', part);
        EXECUTE format('ALTER TABLE reads ATTACH PARTITION %I FOR VALUES FROM (%L) TO (%L)', part, day, day + 1);
    END IF;
END $$;

CREATE FUNCTION open_day(opened date) RETURNS void LANGUAGE plpgsql SET search_path = smms AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM read_days WHERE day = opened) THEN
        PERFORM make_partition(opened);
        INSERT INTO read_days VALUES (opened) ON CONFLICT DO NOTHING;
    END IF;
END $$;

-- Dropping a partition would wait for every report that is running, and hold up each command meanwhile.
CREATE FUNCTION delete_day(deleted date) RETURNS boolean LANGUAGE plpgsql
SET search_path = smms SET lock_timeout = '50ms' AS $$
BEGIN
    DELETE FROM read_days WHERE day = deleted;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    DELETE FROM sheets WHERE day = deleted;
    BEGIN
        EXECUTE format('DROP TABLE %I', 'reads_' || to_char(deleted, 'YYYYMMDD'));
    EXCEPTION WHEN lock_not_available THEN
        DELETE FROM reads WHERE day = deleted;
    END;
    RETURN true;
END $$;

CREATE TABLE sheets (day date, meter bigint, open boolean NOT NULL, body bytea NOT NULL, PRIMARY KEY (day, meter));
CREATE INDEX ON sheets (day, meter) WHERE open;

CREATE TABLE revisions (
    -- The place just after it.
    next bigint PRIMARY KEY,
    previous bigint NOT NULL,
    committed timestamptz NOT NULL,
    filed date NOT NULL,
    day date NOT NULL,
    body bytea NOT NULL
);
CREATE INDEX ON revisions (filed);

CREATE TABLE events (
    position bigint PRIMARY KEY,
    committed timestamptz NOT NULL,
    time timestamptz NOT NULL,
    filed date NOT NULL,
    nmi text NOT NULL,
    serial text NOT NULL,
    kind text NOT NULL,
    count bigint NOT NULL,
    body bytea NOT NULL
);
CREATE INDEX ON events (filed, position);

CREATE FUNCTION unpack(packed bytea, qualities text) RETURNS bigint[] LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    found bigint[] := '{}';
    value bigint := 0;
    shift integer := 0;
BEGIN
    FOR place IN 0 .. length(packed) LOOP
        WHILE shift = 0 AND substr(qualities, cardinality(found) + 1, 1) = 'N' LOOP
            found := array_append(found, NULL);
        END LOOP;
        EXIT WHEN place = length(packed);
        value := value | ((get_byte(packed, place) & 127)::bigint << shift);
        shift := shift + 7;
        IF get_byte(packed, place) < 128 THEN
            found := found || value;
            value := 0;
            shift := 0;
        END IF;
    END LOOP;
    RETURN found;
END $$;

CREATE SCHEMA smms_report;

CREATE VIEW smms_report.meters AS
SELECT sites.name AS nmi, meters.name AS serial, points.name AS collection_point
FROM meters JOIN sites ON sites.id = meters.site JOIN points ON points.id = meters.point;

-- As `smms_meterdata::latest` has it: what a person or a rule made replaces all before it, and a
-- meter's later values then replace all but the final ones.
-- It names `reads` once, since the planner would join each day's partition with every other.
CREATE VIEW smms_report.intervals AS
SELECT channel.day, latest.nmi, latest.serial, channel.suffix, latest.interval_minutes::integer,
    ((channel.day + make_interval(mins => (best.place * latest.interval_minutes)::integer)) AT TIME ZONE INTERVAL '10:00') AS end_time,
    best.value, latest.unit, best.quality, channel.meter >= 2147483648 AS imported
FROM (
    SELECT day, meter, suffix, array_agg(reads ORDER BY number DESC) AS versions,
        coalesce(max(number) FILTER (WHERE source <> 'meter'), 0) AS first
    FROM reads WHERE suffix IS NOT NULL GROUP BY day, meter, suffix
) channel
CROSS JOIN LATERAL (SELECT (channel.versions[1]).*) latest
CROSS JOIN LATERAL (
    SELECT DISTINCT ON (each.place) each.place, trim_scale(each.value * 10::numeric ^ version.exponent) AS value, flag.quality
    FROM unnest(channel.versions) version,
        unnest(smms.unpack(version.packed, version.qualities)) WITH ORDINALITY each (value, place),
        LATERAL (SELECT coalesce(substr(version.qualities, each.place::integer, 1), 'A') AS quality) flag
    WHERE version.interval_minutes = latest.interval_minutes AND version.number >= channel.first
    ORDER BY each.place, flag.quality = 'F' DESC, each.value IS NULL, version.number DESC
) best;

CREATE VIEW smms_report.events AS SELECT time, nmi, serial, kind, count, committed FROM events;
CREATE VIEW smms_report.audit AS SELECT sequence AS entry, time, participant, caller, action FROM journal;
CREATE VIEW smms_report.shares AS SELECT share, epoch, address FROM leases LEFT JOIN nodes ON name = node;
