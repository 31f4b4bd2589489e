"""Runs journals and message logs through the engine, or sends them to a gateway."""
