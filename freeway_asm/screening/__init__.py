"""What the records are worth: contracts, detector health, and the lanes combined into cross sections."""
