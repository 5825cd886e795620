"""Fitting a model to a corridor, and scoring one at withheld stations.

Start at `search`, which fits a `model`: either the paper's method tuned, or `kriging`, each with its 90% `band`.
`withholding` scores a model. `history`, `stand_ins` and `regression` estimate a dead station from its past.
"""
