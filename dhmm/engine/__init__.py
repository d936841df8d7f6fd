"""The map-reduce that every computation runs on."""
