"""One round of `wmmse` on any network, with a run in each lane."""
