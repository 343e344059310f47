"""What `SecureVLCFeatures-v0` shows each user, and how that user's choices become an action of `SecureVLC-v0`."""
