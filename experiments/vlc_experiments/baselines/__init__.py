"""Methods that a paper can cite: their stored scores and curves, and their settings for RL Zoo."""
