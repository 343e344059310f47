"""What is drawn at the start of an episode: blockage, movement and tilt."""
