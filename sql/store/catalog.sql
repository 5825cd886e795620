-- The catalog, in SQLite: all that a store knows about itself. Days are ISO text. Each `entry` is the JSON of
-- the record in freeway_asm/store/entries.py that the table's comment names.

-- SourceFile: each path that has been read, as it was last seen.
create table sources (identity text primary key, entry text not null) strict;

-- Delivery: each content that such a path has had, for as long as anything of it is kept.
create table deliveries (
    id integer primary key,
    identity text not null,
    name text not null,
    sha256 text not null,
    sequence integer not null,
    interval_s integer,
    waiting_lines integer not null,
    entry text not null
) strict;
create index deliveries_by_identity on deliveries (identity, sequence);
create index deliveries_by_content on deliveries (sha256);
create index deliveries_that_wait on deliveries (waiting_lines) where waiting_lines > 0;

-- What one delivery holds for one freeway-day. `stations` is a JSON list of ids in descriptions.
create table parts (
    id integer primary key,
    delivery integer not null references deliveries,
    freeway text not null,
    direction text not null,
    day text not null,
    records integer not null,
    digest text not null,
    timezone text not null,
    stations text not null,
    state text not null check (state in ('kept', 'pruned', 'withdrawn'))
) strict;
create index parts_by_day on parts (freeway, direction, day, state);
create index parts_by_delivery on parts (delivery);

-- Station: each description that records or a result came with. The days span those of its records.
create table descriptions (id integer primary key, entry text not null unique, first_day text, last_day text) strict;

-- DayEntry: each freeway-day that has been computed, or tried.
create table days (
    id integer primary key,
    freeway text not null,
    direction text not null,
    day text not null,
    stations text not null,
    entry text not null,
    unique (freeway, direction, day)
) strict;

-- The freeway-days whose records or neighbours have changed. A night looks at these, not at all of history.
create table queue (freeway text, direction text, day text, primary key (freeway, direction, day)) strict;

-- Each Parquet file. One that holds no piece any more is retired, and is deleted once no reader can have it open.
create table files (
    id integer primary key,
    name text not null unique,
    table_name text not null,
    day text not null,
    size integer not null,
    sha256 text not null,
    modified_ns integer not null,
    packed integer not null,
    retired integer not null
) strict;

-- The rows of one table that belong to one day, delivery, part, run or month: the `owner`. A piece is a whole file,
-- or else the rows of a packed file that carry its id. It is 'shown' in the views, 'held' back as the copy of
-- another, or 'dropped' and still in its pack. Parts of one day that were read together may share a whole file.
create table pieces (
    id integer primary key autoincrement,
    owner integer not null,
    file integer not null references files,
    state text not null check (state in ('shown', 'held', 'dropped'))
) strict;
create index pieces_by_owner on pieces (owner);
create index pieces_by_file on pieces (file);
create index pieces_not_shown on pieces (file) where state <> 'shown';

-- Calibration: every version is kept. Of those that are not undone, the newest is in use.
create table calibrations (
    freeway text, direction text, version integer, undone integer not null, entry text not null,
    primary key (freeway, direction, version)
) strict;

-- RunEntry.
create table runs (id text primary key, entry text not null) strict;

-- Single values, such as the inventory of stations. catalog.Fact names them.
create table facts (name text primary key, value text not null) strict;

-- One row. `total` is the sum of a checksum of each row above, so that a change from outside shows.
-- `revision` counts the transactions that changed more than `runs`.
create table seal (total integer not null, revision integer not null) strict;
insert into seal values (0, 0);
