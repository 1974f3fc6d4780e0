"""Each check keeps totals and findings only, or it would count as the daemon's growth."""
