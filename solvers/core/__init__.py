"""What every problem shares: the protocols, the result, the registry, scoring and plug-ins."""
