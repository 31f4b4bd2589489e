"""What several commands share: options, and how to print."""
