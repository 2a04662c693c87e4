"""From a domain to its cover of tiles, and from a point to its tile."""
