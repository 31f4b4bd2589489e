"""The durable history: records and snapshots, their files, and the way back from them to an engine."""
