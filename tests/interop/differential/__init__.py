"""Sends the same random commands to Troupe and to an oracle, and compares all that comes back."""
