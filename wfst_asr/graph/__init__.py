"""C, H, the recipe that joins them with L and G, and the graph that results."""
