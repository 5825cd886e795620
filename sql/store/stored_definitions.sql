-- One row per view and macro in a database: its name and its definition.
select view_name as name, sql as definition from duckdb_views() where not internal
union all
select function_name, macro_definition from duckdb_functions() where not internal
order by all
