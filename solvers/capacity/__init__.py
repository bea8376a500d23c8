"""The capacity of a downlink, with dirty-paper coding."""
