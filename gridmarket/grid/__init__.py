"""Network algebra with no solver: islands, factorisation, shift factors, outages, zones."""
