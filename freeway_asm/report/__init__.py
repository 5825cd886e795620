"""The quality report: HTML that opens offline, with its own scripts and data inside."""
