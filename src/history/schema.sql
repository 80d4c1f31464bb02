-- Version 1. docs/history.md describes it.

CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    time_ns INTEGER NOT NULL,
    type TEXT NOT NULL,
    symbol TEXT NOT NULL,
    epoch INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    state TEXT,
    level INTEGER NOT NULL,
    session_bars INTEGER,
    session_variance REAL,
    event TEXT NOT NULL
);
CREATE INDEX events_by_symbol ON events (symbol, type, level, time_ns);
CREATE INDEX events_by_time ON events (time_ns);
CREATE INDEX events_by_level ON events (level);
CREATE INDEX events_by_state ON events (type, state, time_ns) WHERE level = 4;

CREATE TABLE latest (
    symbol TEXT NOT NULL,
    type TEXT NOT NULL,
    name TEXT NOT NULL,
    epoch INTEGER NOT NULL,
    id INTEGER NOT NULL,
    PRIMARY KEY (symbol, type, name, epoch)
) WITHOUT ROWID;

CREATE TABLE history (
    id INTEGER NOT NULL,
    position INTEGER NOT NULL DEFAULT 0,
    thinned_through INTEGER NOT NULL DEFAULT 0,
    lost_through INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE levels (
    level INTEGER PRIMARY KEY,
    size INTEGER NOT NULL DEFAULT 0,
    deleted_through INTEGER NOT NULL DEFAULT 0
);
INSERT INTO levels (level) VALUES (0), (1), (2), (3), (4);

CREATE TRIGGER count_insert AFTER INSERT ON events BEGIN
    UPDATE levels SET size = size + length(new.event) WHERE level = new.level;
END;
CREATE TRIGGER count_update AFTER UPDATE OF level ON events BEGIN
    UPDATE levels SET size = size - length(old.event) WHERE level = old.level;
    UPDATE levels SET size = size + length(new.event) WHERE level = new.level;
END;
CREATE TRIGGER count_delete AFTER DELETE ON events BEGIN
    UPDATE levels SET size = size - length(old.event), deleted_through = max(deleted_through, old.id)
    WHERE level = old.level;
END;

CREATE VIEW forecasts AS SELECT
    json_extract(event, '$.time') AS time, time_ns, symbol,
    json_extract(event, '$.price') AS price,
    json_extract(event, '$.ready') AS ready,
    json_extract(event, '$.relative_volatility') AS relative_volatility,
    json_extract(value, '$.seconds') AS seconds,
    json_extract(value, '$.variance') AS variance,
    json_extract(value, '$.volatility') AS volatility,
    json_extract(value, '$.value_at_risk_99') AS value_at_risk_99
FROM events, json_each(event, '$.horizons') WHERE events.type = 'forecast';

CREATE VIEW outlooks AS SELECT
    json_extract(event, '$.time') AS time, time_ns, symbol,
    json_extract(event, '$.ready') AS ready,
    json_extract(value, '$.term') AS term,
    json_extract(value, '$.variance') AS variance,
    json_extract(value, '$.volatility') AS volatility,
    json_extract(value, '$.value_at_risk_99') AS value_at_risk_99,
    json_extract(value, '$.expected_shortfall_975') AS expected_shortfall_975
FROM events, json_each(event, '$.terms') WHERE events.type = 'outlook';

CREATE VIEW flags AS SELECT
    json_extract(event, '$.time') AS time, time_ns, symbol, type, state,
    json_extract(event, '$.return') AS log_return,
    json_extract(event, '$.score') AS score,
    json_extract(event, '$.price') AS price
FROM events WHERE level = 4 AND type IN ('jump', 'burst');
