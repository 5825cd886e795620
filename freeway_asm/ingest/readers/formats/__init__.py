"""One module for each format. The package above describes what a module needs."""
