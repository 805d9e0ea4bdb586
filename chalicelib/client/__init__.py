"""What commands share when they call a running Waypost: HTTP, and progress on the terminal."""
