"""Saved models that were trained on features of `SecureVLC-v0` name the class of their observation space here."""

from gymnasium.spaces import Box


class FeatureBox(Box):
    """One user's row of `SecureVLCFeatures-v0`, with no bounds."""

    user_features = True
