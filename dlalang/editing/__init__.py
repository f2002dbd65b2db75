"""What an editor needs to know of a text that is being written, and the language server that tells it."""
