"""The model-based agent for late reports: it samples what the room may be like now, and plans for all samples."""
