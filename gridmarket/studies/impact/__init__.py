"""What a project is worth, and to whom."""
