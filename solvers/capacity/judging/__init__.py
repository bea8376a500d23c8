"""What an answer is worth: its bounds, its policy and its status."""
