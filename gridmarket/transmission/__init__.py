"""What limits trade. Every model offers the interface in `base`."""
