CREATE TABLE users (
    name TEXT PRIMARY KEY,
    password_hash TEXT NOT NULL,
    role TEXT NOT NULL,
    created REAL NOT NULL
) STRICT;

-- A session belongs to a user, or to the admin key for as long as that key stays the same.
CREATE TABLE sessions (
    id TEXT PRIMARY KEY,
    user TEXT REFERENCES users (name) ON DELETE CASCADE,
    key_fingerprint TEXT,
    expires REAL NOT NULL,
    CHECK ((user IS NULL) <> (key_fingerprint IS NULL))
) STRICT;

CREATE INDEX sessions_by_user ON sessions (user, expires);

CREATE TABLE secrets (
    name TEXT PRIMARY KEY,
    value BLOB NOT NULL
) STRICT;
