"""Random cases, and an oracle that reads a case's tables but shares no code with the package."""
