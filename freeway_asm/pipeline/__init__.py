"""What is stale, the order of the stages, running them, and the outcome. Start at `order`."""
