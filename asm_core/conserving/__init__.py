"""Flow and density that obey the continuity equation. See docs/conservation.md."""
