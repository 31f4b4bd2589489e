"""The journal as a NATS JetStream stream, and gateways that take turns to lead on it."""
