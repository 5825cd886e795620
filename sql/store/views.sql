-- What traffic.duckdb holds. Every DuckDB client from 1.4 on must be able to run this, so no if() and no extension
-- but parquet. The words with a dollar sign are filled in by freeway_asm/store/views.py.

-- The folder in which the store last ran.
create macro _home() as $HOME;

-- A view cannot name a path relative to its database. But temp_directory is by default the path of the client's
-- main database plus ".tmp", which lets the views follow a store that has been moved or copied.
create macro _beside_main() as left(current_setting('temp_directory'), -length('traffic.duckdb.tmp'));

-- The lines of the listing that held when the query began. freeway_asm/store/listing.py says why.
create macro _listed(folder, wanted) as table
select name
from read_csv(
    folder || 'tables/listing.csv', header = true, auto_detect = false, hive_partitioning = false,
    columns = {kind: 'varchar', name: 'varchar', from_us: 'bigint', until_us: 'bigint'}
)
where kind = wanted and from_us <= epoch_us(now()) and (until_us = 0 or until_us > epoch_us(now()));

-- An attached copy that has not run in its own folder would show the rows of its original. That is refused.
create schema _at_$MD5_OF_HOME;
create macro _check_place(folder) as table
select case
    when count(*) = 1 and bool_and(
        folder <> _home() or folder = _beside_main()
        or ends_with(folder || 'traffic.duckdb', regexp_replace(replace(path, '\', '/'), '^(\.\.?/)+', ''))
    ) then true
    else error(
        'A copy of the store ' || _home() || ' is attached, and cannot find its own files. '
        || 'Run `freeway-asm verify --repair` on the copy, or open it directly.'
    )
end as in_place
from duckdb_schemas()
join duckdb_databases() using (database_name)
where schema_name = '_at_' || md5(_home());

-- For each table
create macro _$TABLE(folder) as table
select $COLUMNS
from read_parquet(
    regexp_replace(folder, '[*?\[]', '[\0]', 'g') || 'tables/$TABLE/*.parquet',
    filename = true, union_by_name = true, hive_partitioning = false
)
where (from _check_place(folder))
    and parse_filename(filename) in (from _listed(regexp_replace(folder, '[*?\[]', '[\0]', 'g'), 'file'))
    and coalesce(_piece, 0) not in (
        select name::bigint from _listed(regexp_replace(folder, '[*?\[]', '[\0]', 'g'), 'hidden')
    );

-- The main database may be another store, to which this one is attached. query() asks it only if it is a store.
create view $TABLE as
from query(case
    when ends_with(current_setting('temp_directory'), 'traffic.duckdb.tmp')
        then 'from _$TABLE(case when traffic.main._home() = _home() then _beside_main() else _home() end)'
    else 'from _$TABLE(_home())'
end);
