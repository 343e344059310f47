"""Pictures of one episode: the animation, and the map of what leaks."""
