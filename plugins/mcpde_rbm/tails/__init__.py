"""Small stationary chances that a sum of stations passes a level, for any network that can be tilted."""
