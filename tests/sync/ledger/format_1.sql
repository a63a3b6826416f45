-- A ledger as format 1 wrote it. Every later release must open it, so never edit it.
PRAGMA application_id = 1347832935;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE entries (
            place INTEGER PRIMARY KEY,
            seq INTEGER NOT NULL,
            logger TEXT NOT NULL,
            prev TEXT NOT NULL,
            chain TEXT NOT NULL,
            kind TEXT NOT NULL,
            body TEXT NOT NULL);
INSERT INTO "entries" VALUES(1,1,'b9929e367d0ec35d','0000000000000000','b2e8bfd6f271a671','site','{"site":{"id":"serf","latitude":39.74,"longitude":-105.17,"timezone":"America/Denver","name":""},"array":[{"id":"west","name":"","tilt":30.0,"azimuth":180.0,"mount":"fixed","concentrator":false,"axis_tilt":0.0,"axis_azimuth":180.0,"max_angle":60.0,"backtrack":false,"gcr":0.35,"rating_stc_w":5000.0,"gamma_pdc":-0.005,"inverter_efficiency":0.96,"da":1.0,"da_from_hub":false,"screen":{"min_irradiance":800.0,"max_aoi":30.0,"min_coverage":0.9},"channels":{},"string":[],"outage":[]}]}');
INSERT INTO "entries" VALUES(2,2,'b9929e367d0ec35d','b2e8bfd6f271a671','82703262e952372c','record','{"array":"west","end":1717268400.0,"seconds":900,"channels":{"poa_global":[900.0,899.0,901.5,0.25,900],"temp_air":[21.5,20.5,23.0,0.25,900],"temp_module":[45.0,44.0,46.5,0.25,900],"dc_power":[4000.0,3999.0,4001.5,0.25,900]},"coverage":1.0,"dc_energy_wh":1000.0,"pi_factors":{},"flags":[],"boot_id":"b1","uptime":0.0,"clock":"synced"}');
INSERT INTO "entries" VALUES(3,3,'b9929e367d0ec35d','82703262e952372c','d35d06a53544aa86','event','{"time":1717268400.0,"code":"stop","message":"Stopped.","subject":"","data":{},"boot_id":"","uptime":0.0,"clock":"synced"}');
INSERT INTO "entries" VALUES(4,4,'b9929e367d0ec35d','d35d06a53544aa86','b1d4f5c0afe746dc','clock','{"boot_id":"b1","uptime":60.0,"time":1717268400.0}');
CREATE TABLE loggers (
            generation INTEGER PRIMARY KEY,
            id TEXT NOT NULL,
            acked_seq INTEGER NOT NULL,
            acked_chain TEXT NOT NULL);
INSERT INTO "loggers" VALUES(0,'b9929e367d0ec35d',2,'82703262e952372c');
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "state" VALUES('ledger.site','"serf"');
INSERT INTO "state" VALUES('open','{"n":3}');
CREATE INDEX descriptions ON entries (place) WHERE kind = 'site';
COMMIT;
