"""Rough meshes of simplices, on which guides are solved."""
