"""Polygons, boxes, and the readers of geometry files."""
