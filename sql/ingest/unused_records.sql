-- One row per record that is kept but not used: it lost as a duplicate, or its file is a copy of another.
-- Inputs: delivered, duplicates, sources (the parts that count).
from delivered semi join duplicates using (part, line, lane)
union all
from delivered anti join sources using (part)
