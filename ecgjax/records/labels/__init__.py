"""Tables that give whole recordings their labels."""
