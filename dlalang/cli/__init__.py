"""The dlac command."""
