"""A site is a room before any user is placed: where its gains come from, its threshold, and its largest cell."""
