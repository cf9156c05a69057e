"""Features, policy classes, and the policy file."""
