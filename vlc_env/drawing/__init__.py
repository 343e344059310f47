"""Pictures of a slot. They are imported only when something is drawn."""
