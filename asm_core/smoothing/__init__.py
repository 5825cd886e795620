"""The paper's adaptive smoothing method, and the other ways of getting from samples to cells.

Start at `adaptive`. It takes the fast path in `lattice` where the samples lie on a regular clock, and otherwise the
general one in `general`, `strips` and `limits`.
"""
