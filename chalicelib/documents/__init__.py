"""The documents that both HTTP replies and callbacks are written in. They know no request or reply."""
