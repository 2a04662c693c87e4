"""Rare events: guided walks and multilevel splitting, and the choice between them and plain sampling."""
