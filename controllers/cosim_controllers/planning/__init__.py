"""The upper layer: buses, sizes and open switches."""
