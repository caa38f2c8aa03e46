"""Maps of a coefficient: ESRI ASCII grids and GeoTIFF."""
