"""Published methods, a folder each, with their parts, stages, searches and recipes."""
