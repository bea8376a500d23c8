"""The best linear sum rate where each user has an antenna of its own to send it, by branch and bound on the powers."""
