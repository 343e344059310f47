"""The Gymnasium environments: single, batched, and with an entry for each user."""
