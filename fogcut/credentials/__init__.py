"""A broker's passwords, certificates and ACL, kept in one folder."""
