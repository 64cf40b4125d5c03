CREATE TABLE orders (
    id TEXT PRIMARY KEY,
    key TEXT UNIQUE,  -- the client's, which makes its request safe to repeat
    name TEXT NOT NULL,
    due REAL,
    priority INTEGER NOT NULL,
    user TEXT,
    added REAL NOT NULL,
    state TEXT NOT NULL DEFAULT 'open',
    ended REAL
) WITHOUT ROWID;
CREATE INDEX orders_by_state ON orders (state, ended);

CREATE TABLE order_parts (
    id INTEGER PRIMARY KEY,
    order_id TEXT NOT NULL REFERENCES orders,
    name TEXT NOT NULL,
    count INTEGER NOT NULL,
    material TEXT,
    colour TEXT,
    -- These two are sums over `order_prints`, and are worked out anew whenever that changes.
    good INTEGER NOT NULL DEFAULT 0,
    missing INTEGER NOT NULL DEFAULT 0,
    revision INTEGER NOT NULL DEFAULT 0,  -- the part that changed last has the highest
    UNIQUE (order_id, name)
);
CREATE INDEX order_parts_by_revision ON order_parts (revision);

-- Each plate of a part is a job. Jobs of one part are alternatives.
ALTER TABLE jobs ADD COLUMN part INTEGER REFERENCES order_parts;
ALTER TABLE jobs ADD COLUMN parts INTEGER NOT NULL DEFAULT 0;  -- on its plate; 0 once it is replaced
CREATE INDEX jobs_of_part ON jobs (part) WHERE part NOT NULL;
CREATE INDEX jobs_to_forget ON jobs (finished) WHERE finished NOT NULL AND part IS NULL;

-- Each print of a plate. It outlives its copy, and its row in the history.
CREATE TABLE order_prints (
    id TEXT NOT NULL UNIQUE,  -- of its copy, and of its print
    part INTEGER NOT NULL REFERENCES order_parts,
    printer TEXT NOT NULL,
    path TEXT NOT NULL,
    parts INTEGER NOT NULL,
    state TEXT NOT NULL,  -- as a copy's, or 'withdrawn'
    print INTEGER,
    is_cleared INTEGER NOT NULL DEFAULT FALSE,  -- it has left the bed
    said_good INTEGER,  -- a person's count
    good INTEGER GENERATED ALWAYS AS (CASE
        WHEN said_good NOT NULL THEN said_good
        WHEN is_cleared AND state = 'completed' THEN parts
        WHEN is_cleared AND state IN ('failed', 'cancelled') THEN 0 END)
);
CREATE INDEX order_prints_of_part ON order_prints (part);
CREATE INDEX order_prints_by_number ON order_prints (print);
CREATE INDEX order_prints_on_beds ON order_prints (printer) WHERE NOT is_cleared;
