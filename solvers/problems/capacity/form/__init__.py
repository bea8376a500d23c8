"""The normal form that channels and networks share."""
