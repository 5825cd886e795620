-- One row per expectation and freeway-day, for Prefect's UI: the broken ones first.
-- Input: contract_results.
select
    concat_ws(' ', freeway, direction, day) as "freeway-day",
    table_name as "table",
    expectation,
    if(success, 'holds', 'broken') as result,
    severity,
    unexpected_count as "unexpected rows"
from contract_results
order by success, severity, day desc, freeway, direction, table_name, expectation
