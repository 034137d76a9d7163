"""The page in which a person reviews and corrects MC and AC."""
