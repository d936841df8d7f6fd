"""From whatever a user calls ``X`` to partitions for the engine, and from results back."""
