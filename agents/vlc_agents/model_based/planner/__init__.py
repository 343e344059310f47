"""The strongest model-based agent: prices, then a schedule and precoders chosen together."""
