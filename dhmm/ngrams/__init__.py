"""N-gram language models: estimated from text, and made into the tables that a search walks."""
