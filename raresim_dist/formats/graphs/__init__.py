"""Graphs: edge lists, GML, GraphML and SNDlib."""
