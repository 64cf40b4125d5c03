BEGIN TRANSACTION;
CREATE TABLE audit (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    time REAL NOT NULL,
    action TEXT NOT NULL,
    printer TEXT,
    detail TEXT NOT NULL,
    outcome TEXT NOT NULL,
    user TEXT,
    key TEXT,
    address TEXT NOT NULL,
    via TEXT NOT NULL,
    family TEXT NOT NULL  -- the action's first word
) STRICT;
CREATE TABLE keys (
    id TEXT PRIMARY KEY,
    fingerprint TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    printers TEXT,
    user TEXT REFERENCES users (name) ON DELETE CASCADE,
    created REAL NOT NULL,
    last_used REAL
) STRICT;
INSERT INTO "keys" VALUES('a57dd1a23dea','84fd2421ef22b3e8f17ce26c28e3bec2c77a2e29a168c7aa739d748479f08f32','k','operator','["guest"]',NULL,1.79858151471629905699e+09,NULL);
CREATE TABLE secrets (
    name TEXT PRIMARY KEY,
    value BLOB NOT NULL
) STRICT;
CREATE TABLE sessions (
    id TEXT PRIMARY KEY,
    user TEXT REFERENCES users (name) ON DELETE CASCADE,
    key_fingerprint TEXT,
    expires REAL NOT NULL,
    CHECK ((user IS NULL) <> (key_fingerprint IS NULL))
) STRICT;
CREATE TABLE users (
    name TEXT PRIMARY KEY,
    password_hash TEXT NOT NULL,
    role TEXT NOT NULL,
    created REAL NOT NULL
, printers TEXT) STRICT;
INSERT INTO "users" VALUES('ada','$argon2id$v=19$m=19456,t=2,p=1$zKJqB8GJt6L4EnhBgc2SjA$zLlZgpxGtaIYcUqyyVpnpqj8y/pEYzxQCF84FNyy+lQ','operator',1.79858151468156623837e+09,'["sim1"]');
CREATE INDEX sessions_by_user ON sessions (user, expires);
CREATE INDEX keys_by_user ON keys (user);
CREATE INDEX audit_by_family ON audit (family, number);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('audit',28);
COMMIT;
PRAGMA user_version = 2;
