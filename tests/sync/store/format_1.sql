-- A store of format 1. Every release must open it whole, so it is never to be changed.
BEGIN TRANSACTION;
CREATE TABLE arrays (
    key INTEGER PRIMARY KEY,
    site TEXT NOT NULL,
    id TEXT NOT NULL,
    description TEXT,
    logged BIGINT NOT NULL DEFAULT 0,   -- a logger has described it
    retired BIGINT NOT NULL DEFAULT 0,  -- and no longer does
    layout TEXT NOT NULL DEFAULT '[]',  -- the names of the doubles in records.numbers
    revision BIGINT NOT NULL DEFAULT 0, -- goes up whenever an input of its analyses changes
    upheaval BIGINT NOT NULL DEFAULT 0, -- the last revision that was not just the day's records
    upheaval_time DOUBLE PRECISION,
    records BIGINT NOT NULL DEFAULT 0,
    first_end DOUBLE PRECISION,
    last_end DOUBLE PRECISION,
    UNIQUE (site, id)
);
INSERT INTO "arrays" VALUES(1,'serf','west','{"id":"west","name":"","tilt":30.0,"azimuth":180.0,"mount":"fixed","concentrator":false,"axis_tilt":0.0,"axis_azimuth":180.0,"max_angle":60.0,"backtrack":false,"gcr":0.35,"rating_stc_w":5000.0,"gamma_pdc":-0.005,"inverter_efficiency":0.96,"da":1.0,"da_from_hub":false,"screen":{"min_irradiance":800.0,"max_aoi":30.0,"min_coverage":0.9},"channels":{},"string":[],"outage":[]}',1,0,'["seconds","coverage","dc_energy_wh","ac_energy_wh","recovered_wh","rating_w","pi_percent","poa_global_std","poa_global","temp_air","temp_module","dc_power","ac_power"]',5,5,1717268400.0,3,1717182000.0,1717268400.0);
CREATE TABLE clock_fixes (
    site TEXT NOT NULL,
    boot_id TEXT NOT NULL,
    logger TEXT NOT NULL,
    seq BIGINT NOT NULL,
    copy BIGINT NOT NULL,
    uptime DOUBLE PRECISION NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (site, boot_id, logger, seq, copy)
);
INSERT INTO "clock_fixes" VALUES('serf','b1','0123456789abcdef',5,0,0.0,'{"boot_id":"b1","uptime":0.0,"time":1717268400.0}');
CREATE TABLE counters (name TEXT PRIMARY KEY, value BIGINT NOT NULL);
INSERT INTO "counters" VALUES('entries',5);
INSERT INTO "counters" VALUES('set_aside',1);
CREATE TABLE descriptions (
    site TEXT NOT NULL,
    logger TEXT NOT NULL,
    seq BIGINT NOT NULL,
    copy BIGINT NOT NULL,
    received DOUBLE PRECISION NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (site, logger, seq, copy)
);
INSERT INTO "descriptions" VALUES('serf','0123456789abcdef',1,0,1717268400.0,'{"site":{"id":"serf","latitude":39.74,"longitude":-105.17,"timezone":"America/Denver","name":""},"array":[{"id":"west","name":"","tilt":30.0,"azimuth":180.0,"mount":"fixed","concentrator":false,"axis_tilt":0.0,"axis_azimuth":180.0,"max_angle":60.0,"backtrack":false,"gcr":0.35,"rating_stc_w":5000.0,"gamma_pdc":-0.005,"inverter_efficiency":0.96,"da":1.0,"da_from_hub":false,"screen":{"min_irradiance":800.0,"max_aoi":30.0,"min_coverage":0.9},"channels":{},"string":[],"outage":[]}]}');
CREATE TABLE events (
    key INTEGER PRIMARY KEY,
    site TEXT NOT NULL,
    time DOUBLE PRECISION NOT NULL,
    code TEXT NOT NULL,
    unsynced_boot TEXT,                 -- the boot, if a clock fix may move the event
    logger TEXT,                        -- NULL for the hub's own
    seq BIGINT,
    body TEXT NOT NULL
);
INSERT INTO "events" VALUES(1,'serf',1717267500.0,'start',NULL,'0123456789abcdef',2,'{"time":1717267500.0,"code":"start","message":"Started","subject":"","data":{"version":"1"},"boot_id":"","uptime":0.0,"clock":"synced"}');
CREATE TABLE gaps (
    ledger BIGINT NOT NULL,
    first_seq BIGINT NOT NULL,
    last_seq BIGINT NOT NULL,
    PRIMARY KEY (ledger, first_seq)
);
CREATE TABLE ledgers (
    key INTEGER PRIMARY KEY,
    site TEXT NOT NULL,
    logger TEXT NOT NULL,
    top BIGINT NOT NULL,
    UNIQUE (site, logger)
);
INSERT INTO "ledgers" VALUES(1,'serf','0123456789abcdef',5);
CREATE TABLE links (
    ledger BIGINT NOT NULL,
    seq BIGINT NOT NULL,
    copy BIGINT NOT NULL,
    chain BIGINT NOT NULL,
    PRIMARY KEY (ledger, seq, copy)
) WITHOUT ROWID;
INSERT INTO "links" VALUES(1,1,0,1412213498582436804);
INSERT INTO "links" VALUES(1,2,0,4082000171272190120);
INSERT INTO "links" VALUES(1,3,0,3127767375137186675);
INSERT INTO "links" VALUES(1,4,0,-6440000299509849653);
INSERT INTO "links" VALUES(1,5,0,-3582766110943726360);
CREATE TABLE maintenance (
    key INTEGER PRIMARY KEY,
    site TEXT NOT NULL,
    kind TEXT NOT NULL,
    start_time DOUBLE PRECISION NOT NULL,
    end_time DOUBLE PRECISION NOT NULL,
    array_id TEXT,
    category TEXT NOT NULL,
    hours DOUBLE PRECISION NOT NULL,
    cost DOUBLE PRECISION NOT NULL,
    note TEXT NOT NULL,
    removed BIGINT NOT NULL DEFAULT 0   -- the row stays, so that its number is never used again
);
INSERT INTO "maintenance" VALUES(1,'serf','cleaning',1717268400.0,1717268460.0,'west','preventive',1.5,0.0,'Zoë',0);
CREATE TABLE presence (
    site TEXT PRIMARY KEY,
    last_contact DOUBLE PRECISION,
    online BIGINT,
    live_received DOUBLE PRECISION,
    live TEXT
);
INSERT INTO "presence" VALUES('serf',1717268400.0,1,1717268400.0,'{"v":1,"backlog":0}');
CREATE TABLE records (
    array_key BIGINT NOT NULL,
    end_time DOUBLE PRECISION NOT NULL,
    source BIGINT NOT NULL,             -- 0 for imported history
    seq BIGINT NOT NULL,
    clock BIGINT NOT NULL,              -- 0 synced, 1 rtc, 2 untrusted
    flags TEXT NOT NULL,
    numbers BLOB NOT NULL,
    detail BLOB,
    factors TEXT,
    no_rating TEXT,
    extra TEXT,
    PRIMARY KEY (array_key, end_time, source, seq)
) WITHOUT ROWID;
INSERT INTO "records" VALUES(1,5000.0,2,4,2,'undated',X'0000000000208C40000000000000F03F0000000000408F40000000000000F87F000000000000F87F000000000000F87F000000000000F87F000000000000D03F0000000000208C4000000000008035400000000000804640000000000040AF40',X'900C899C901A5C0A25C900C20A5C23C0A25C900C44C46A5C0A25C900C3999C4001A5C0A25C900F','','undated',NULL);
INSERT INTO "records" VALUES(1,1717182000.0,0,0,0,'',X'000000000020AC40000000000000F03F000000000000F87F000000000000F87F000000000000F87F000000000000F87F000000000000F87F000000000000F87F000000000000F87F000000000000F87F000000000000F87F000000000000F87F000000000059AB40',NULL,NULL,NULL,NULL);
INSERT INTO "records" VALUES(1,1717268400.0,1,3,0,'partial',X'0000000000208C40000000000000F03F0000000000408F40000000000000F87F000000000000F87FEC51B81E454AB3403333333333B35840000000000000D03F0000000000208C4000000000008035400000000000804640000000000040AF40',X'1EB07C0A9C899C901A5C0A25C900C20A5C23C0A25C900C44C46A5C0A25C900C3999C4001A5C0A25C900F','ia',NULL,NULL);
CREATE TABLE results (
    array_key BIGINT NOT NULL,
    name TEXT NOT NULL,
    revision BIGINT NOT NULL,
    release TEXT NOT NULL,
    computed DOUBLE PRECISION NOT NULL,
    cost DOUBLE PRECISION NOT NULL,
    summary TEXT,
    data TEXT NOT NULL,
    PRIMARY KEY (array_key, name)
);
INSERT INTO "results" VALUES(1,'degradation',5,'0.1.0',1717268400.0,0.0,'{"rate":-0.5}','{"best":{"rate":-0.5}}');
CREATE TABLE set_aside (
    key INTEGER PRIMARY KEY,
    site TEXT NOT NULL,
    received DOUBLE PRECISION NOT NULL,
    reason TEXT NOT NULL,
    content BLOB NOT NULL,
    logger TEXT,                        -- with seq and copy: NULL for a whole message
    seq BIGINT,
    copy BIGINT
);
INSERT INTO "set_aside" VALUES(1,'serf',1717268400.0,'it is not JSON',X'3F',NULL,NULL,NULL);
CREATE TABLE sites (
    id TEXT PRIMARY KEY,
    description TEXT,
    described_by TEXT                   -- the entry that holds it, or NULL if it was imported
);
INSERT INTO "sites" VALUES('serf','{"id":"serf","latitude":39.74,"longitude":-105.17,"timezone":"America/Denver","name":""}','0123456789abcdef 1 0');
CREATE TABLE sources (                  -- one boot of one logger
    key INTEGER PRIMARY KEY,
    site TEXT NOT NULL,
    logger TEXT NOT NULL,
    copy BIGINT NOT NULL,               -- above 0 for the rival entries of a cloned card
    boot_id TEXT NOT NULL,
    last_end DOUBLE PRECISION,
    UNIQUE (site, logger, copy, boot_id)
);
INSERT INTO "sources" VALUES(1,'serf','0123456789abcdef',0,'b1',1717268400.0);
INSERT INTO "sources" VALUES(2,'serf','0123456789abcdef',0,'b2',5000.0);
CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "state" VALUES('alert','{"since": 1}');
CREATE TABLE store_format (version BIGINT PRIMARY KEY);
INSERT INTO "store_format" VALUES(1);
CREATE INDEX unsynced_records ON records (source) WHERE clock > 0;
CREATE INDEX events_in_time ON events (site, time);
CREATE INDEX unsynced_events ON events (site, unsynced_boot) WHERE unsynced_boot IS NOT NULL;
CREATE INDEX maintenance_in_time ON maintenance (site, start_time);
CREATE INDEX set_aside_by_site ON set_aside (site, key);
COMMIT;
