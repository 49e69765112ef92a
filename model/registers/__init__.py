"""The register map, its listings, and the frames that reach it over a UART."""
