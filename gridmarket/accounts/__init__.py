"""Settlement, surplus, rent, uplift, result tables, and the audit."""
