"""Labels a raw recording: its beats, its rhythms and its page."""
