"""The paper's method, and the other ways of getting from samples to cells. `adaptive` is the way in."""
