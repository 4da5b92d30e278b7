"""The HTML report. Start at `page`."""
