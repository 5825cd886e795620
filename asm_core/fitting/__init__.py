"""Fitting a model to a corridor, and scoring one at withheld stations. `search` is the way in."""
