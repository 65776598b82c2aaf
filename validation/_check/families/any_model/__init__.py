"""The families that need only a network. A file added here is found and run with no other change."""
