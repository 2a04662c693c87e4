"""Regions of the plane, and the ways from lines, paint, maps and meshes to one."""
