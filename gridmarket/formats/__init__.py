"""Files and foreign objects to a case, and back. One module a format."""
