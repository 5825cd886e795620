"""From users' files to each freeway-day's records: the readers, and the rules for deliveries."""
