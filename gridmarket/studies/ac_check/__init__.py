"""A DC schedule, run through an AC power flow."""
