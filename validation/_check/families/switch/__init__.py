"""The families that need the paper's results. A file added here is found and run with no other change."""
