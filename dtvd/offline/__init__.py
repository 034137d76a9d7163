"""The core at a desk: replay of recordings, closed-loop simulation, and what they write."""
