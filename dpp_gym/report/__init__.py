"""What the commands' pages and terminal output share."""
