-- One row per record that is kept but is not in raw_records as it is: it lost as a duplicate, its file is a copy
-- of another, or it has been added to others.
-- Inputs: delivered, kept.
from delivered anti join kept using (part, line, lane)
