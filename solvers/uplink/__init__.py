"""The multiple-access channel with a budget for each user."""
