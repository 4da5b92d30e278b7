"""The built-in plug-ins. They use only the interface that a user's own plug-in gets."""
