"""Space as least-squares spectral elements, for shapes, materials and parts of a face."""
