"""What master, agents and devices share: topics, messages, the connection and the habits of a service."""
