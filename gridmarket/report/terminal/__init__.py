"""Results as text, one screen for each kind. Start at `show`."""
